// The TNTP files of the Transportation Networks for Research collection.
#pragma once

#include <map>
#include <set>

#include "road_network.hpp"

namespace example {

inline constexpr std::size_t max_nodes = 1000000;  // the highest number
inline constexpr std::size_t max_links = 10000;
inline constexpr std::size_t max_trips = 500000;

/// A file as its <TAG> values and its other lines, without comments.
struct TntpText {
  struct Line {
    std::size_t number;
    std::vector<std::string> words;

    [[nodiscard]] double real(std::size_t i, const char* what) const {
      if (i >= words.size()) refuse("line ", number, ": the ", what, " is missing");
      const std::optional<double> value = parse_number(words[i]);
      if (!value || *value < 0)
        refuse("line ", number, ": the ", what, " must be a number of at least 0, but is ",
               excerpt(words[i]));
      return *value;
    }

    [[nodiscard]] std::size_t whole(std::size_t i, const char* what, std::size_t most) const {
      const double value = real(i, what);
      if (value < 1 || value > static_cast<double>(most) || value != std::floor(value))
        refuse("line ", number, ": the ", what, " must be a whole number from 1 to ", most, ", but is ",
               excerpt(words[i]));
      return static_cast<std::size_t>(value);
    }
  };

  std::map<std::string, Line> tags;
  std::vector<Line> lines;

  /// With `commas_separate`, a comma stands for a colon.
  explicit TntpText(const std::string& text, bool commas_separate = false) {
    std::istringstream in(text);
    std::size_t number = 0;
    for (std::string raw; std::getline(in, raw);) {
      std::string line(trimmed(std::string_view(raw).substr(0, raw.find('~'))));
      std::string tag;
      if (const std::size_t end = line.find('>'); line.starts_with('<') && end != std::string::npos) {
        for (const char c : line.substr(1, end - 1))
          tag += static_cast<char>(std::toupper(static_cast<unsigned char>(c)));
        line.erase(0, end + 1);
      }
      std::string spaced;
      for (const char c : line)
        spaced += c == ':' || (c == ',' && commas_separate) ? " : " : std::string(1, c == ';' ? ' ' : c);
      Line parsed{++number, {}};
      std::istringstream words(spaced);
      for (std::string word; words >> word;) parsed.words.push_back(word);
      if (!tag.empty()) {
        tags.insert_or_assign(tag, parsed);
      } else if (!parsed.words.empty()) {
        lines.push_back(parsed);
      }
    }
  }

  [[nodiscard]] const Line& tag(const std::string& name, const char* kind) const {
    if (!tags.contains(name)) refuse("<", name, "> is missing, so this is not a TNTP ", kind, " file");
    return tags.at(name);
  }
};

inline RoadNetwork parse_network(const std::string& text) {
  const TntpText file(text);
  RoadNetwork network;
  const std::size_t nodes = file.tag("NUMBER OF NODES", "network").whole(0, "number of nodes", max_nodes);
  std::set<std::size_t> seen;
  const std::size_t stated = file.tag("NUMBER OF LINKS", "network").whole(0, "number of links", max_links);
  if (file.tags.contains("FIRST THRU NODE"))
    network.first_through_node =
        file.tags.at("FIRST THRU NODE").whole(0, "first through node", max_nodes + 1);
  for (const TntpText::Line& line : file.lines) {
    const Link link{line.whole(0, "init node", max_nodes),
                    line.whole(1, "term node", max_nodes),
                    line.real(2, "capacity"),
                    line.real(4, "free-flow time"),
                    line.real(5, "B"),
                    line.real(6, "power"),
                    line.real(3, "length"),
                    line.words.size() > 8 ? line.real(8, "toll") : 0};
    seen.insert({link.from, link.to});
    if (line.words.size() != file.lines.front().words.size())
      refuse("line ", line.number, ": it has ", line.words.size(), " fields, but the first link has ",
             file.lines.front().words.size());
    if (link.capacity == 0) refuse("line ", line.number, ": the capacity must be positive");
    if (link.power > 0 && link.power < 1)
      refuse("line ", line.number, ": the power must be 0 or at least 1, but is ", link.power);
    network.links.push_back(link);
  }
  if (network.links.size() != stated)
    refuse("<NUMBER OF LINKS> is ", stated, ", but ", network.links.size(), " are listed");
  if (seen.size() > nodes) refuse("<NUMBER OF NODES> is ", nodes, ", but the links join ", seen.size());
  network.nodes = std::max(nodes, *seen.rbegin());
  const auto factor = [&](const char* name) {
    return file.tags.contains(name) ? file.tags.at(name).real(0, "factor") : 0;
  };
  network.set_factors(factor("TOLL FACTOR"), factor("DISTANCE FACTOR"));
  return network;
}

inline std::vector<Trip> parse_trips(const std::string& text, std::size_t nodes) {
  const TntpText file(text, text.find(':') == std::string::npos);
  const std::size_t zones =
      file.tag("NUMBER OF ZONES", "trips").whole(0, "number of zones (at most the network's nodes)", nodes);
  std::set<std::size_t> used;
  std::vector<Trip> trips;
  std::set<std::pair<std::size_t, std::size_t>> seen;
  std::size_t origin = 0;
  double total = 0;
  for (const TntpText::Line& line : file.lines) {
    const bool starts = line.words[0] == "Origin" || line.words[0] == "origin" || line.words[0] == "ORIGIN";
    if (starts) origin = line.whole(1, "origin", nodes);
    for (std::size_t i = starts ? 2 : 0; i < line.words.size(); i += 3) {
      if (origin == 0 || i + 1 == line.words.size() || line.words[i + 1] != ":")
        refuse("line ", line.number, ": expected \"Origin N\" and then \"destination : demand;\", but found ",
               excerpt(line.words[i]));
      const Trip trip{origin, line.whole(i, "destination", nodes), line.real(i + 2, "demand")};
      if (!seen.emplace(origin, trip.destination).second)
        refuse("line ", line.number, ": the demand from ", origin, " to ", trip.destination,
               " is given twice");
      total += trip.demand;
      used.insert({origin, trip.destination});
      if (trip.demand > 0 && trip.destination != origin) trips.push_back(trip);
      if (trips.size() > max_trips) refuse("more than ", max_trips, " pairs have demand, which is the limit");
    }
  }
  if (file.tags.contains("TOTAL OD FLOW"))
    if (const double stated = file.tags.at("TOTAL OD FLOW").real(0, "total flow");
        std::abs(total - stated) > 1e-4 * stated)
      refuse("<TOTAL OD FLOW> is ", stated, ", but the demands sum to ", total,
             "; the file may be cut short");
  if (used.size() > zones) refuse("<NUMBER OF ZONES> is ", zones, ", but the trips join ", used.size());
  if (trips.empty()) refuse("no pair has any demand");
  std::stable_sort(trips.begin(), trips.end(),
                   [](const Trip& a, const Trip& b) { return a.origin < b.origin; });
  return trips;
}

inline RoadNetwork read_tntp(const std::filesystem::path& net, const std::filesystem::path& trips) {
  RoadNetwork network = parse_file(net, [](TextReader& text) { return parse_network(text.all()); });
  network.trips = parse_file(trips, [&](TextReader& text) { return parse_trips(text.all(), network.nodes); });
  return network;
}

}  // namespace example
