// The TNTP files of the Transportation Networks for Research collection.
#pragma once

#include <set>

#include "road_network.hpp"

namespace example {

inline constexpr std::size_t max_nodes = 1000000;
inline constexpr std::size_t max_links = 10000;
inline constexpr std::size_t max_trips = 500000;

/// A file as its <TAG> values and its other lines, without comments.
struct TntpText {
  struct Line {
    std::size_t number;
    std::vector<std::string> words;
    std::string raw;

    [[nodiscard]] bool has(std::size_t i) const { return i < words.size() && !words[i].empty(); }

    [[nodiscard]] const std::string& word(std::size_t i, const char* what) const {
      if (!has(i)) refuse("line ", number, ": the ", what, " is missing");
      return words[i];
    }

    [[nodiscard]] double real(std::size_t i, const char* what) const {
      const std::optional<double> value = parse_number(word(i, what));
      if (!value || *value < 0)
        refuse("line ", number, ": the ", what, " must be a number of at least 0, but is ",
               excerpt(words[i]));
      return *value;
    }

    [[nodiscard]] double real_or_infinity(std::size_t i, const char* what) const {
      const std::string name = lower_case(word(i, what));
      return name == "inf" || name == "+inf" || name == "infinity" ? HUGE_VAL : real(i, what);
    }

    /// Long numbers keep all their digits.
    [[nodiscard]] std::int64_t node(std::size_t i, const char* what) const {
      std::string_view digits = word(i, what);
      std::int64_t value = 0;
      if (const std::size_t last = digits.find_last_not_of('0'); last < digits.size() && digits[last] == '.')
        digits = digits.substr(0, last);
      const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
      if (error != std::errc() || end != digits.data() + digits.size())
        refuse("line ", number, ": the ", what, " must be a whole number of up to 18 digits, but is ",
               excerpt(words[i]));
      return value;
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
      Line parsed{++number, {}, raw};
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

  /// Tabs may also just align the columns. So they mark empty cells only where that gives a line the ten
  /// columns of the format, or as many as the fullest has.
  void restore_empty_cells() {
    constexpr std::size_t columns = 10;
    std::size_t fullest = 0;
    for (const Line& line : lines) fullest = std::max(fullest, line.words.size());
    for (Line& line : lines) {
      const std::vector<std::string> cells = cells_of(line.raw);
      const auto empty = static_cast<std::size_t>(std::count(cells.begin(), cells.end(), ""));
      if (cells.size() == line.words.size() + empty &&
          (cells.size() == fullest || (cells.size() == columns && fullest < columns)))
        line.words = cells;
    }
  }

 private:
  static std::vector<std::string> cells_of(std::string_view line) {
    line = line.substr(0, line.find_first_of(";~"));
    line.remove_prefix(std::min(line.find_first_not_of(" \t"), line.size()));
    std::vector<std::string> cells;
    std::istringstream in{std::string(line)};
    for (std::string cell; std::getline(in, cell, '\t');) cells.emplace_back(trimmed(cell));
    return cells;
  }
};

/// A time that does not depend on the flow is stored with B = 0, and needs no capacity or power.
inline Link parse_link(const TntpText::Line& line, RoadNetwork& network) {
  Link link{network.node(line.node(0, "init node")),
            network.node(line.node(1, "term node")),
            1,
            line.real_or_infinity(4, "free-flow time"),
            0,
            1,
            line.has(3) ? line.real_or_infinity(3, "length") : NAN,
            line.has(8) ? line.real(8, "toll") : (line.words.size() > 8 ? NAN : 0)};
  if (link.free_time == HUGE_VAL) return link;
  const double b = line.real(5, "B");
  if (b == 0 || link.free_time == 0) return link;
  link.power = line.real(6, "power");
  if (link.power == 0) {
    link.free_time *= 1 + b;
    return link;
  }
  link.capacity = line.real_or_infinity(2, "capacity");
  if (link.capacity == 0) refuse("line ", line.number, ": the capacity must be positive, since B is not 0");
  if (link.power < 1)
    refuse("line ", line.number, ": the power must be 0 or at least 1, but is ", link.power);
  if (link.capacity < HUGE_VAL) link.b = b;
  return link;
}

inline RoadNetwork parse_network(const std::string& text) {
  TntpText file(text);
  file.restore_empty_cells();
  RoadNetwork network;
  const std::size_t nodes = file.tag("NUMBER OF NODES", "network").whole(0, "number of nodes", max_nodes);
  const std::size_t stated = file.tag("NUMBER OF LINKS", "network").whole(0, "number of links", max_links);
  if (file.tags.contains("FIRST THRU NODE"))
    network.first_through_node = file.tags.at("FIRST THRU NODE").node(0, "first through node");
  for (const TntpText::Line& line : file.lines) {
    network.links.push_back(parse_link(line, network));
    if (line.words.size() != file.lines.front().words.size())
      refuse("line ", line.number, ": it has ", line.words.size(), " fields, but the first link has ",
             file.lines.front().words.size());
  }
  if (network.links.size() != stated)
    refuse("<NUMBER OF LINKS> is ", stated, ", but ", network.links.size(), " are listed");
  if (network.nodes() > nodes)
    refuse("<NUMBER OF NODES> is ", nodes, ", but the links join ", network.nodes());
  const auto factor = [&](const char* name) {
    return file.tags.contains(name) ? file.tags.at(name).real(0, "factor") : 0;
  };
  network.set_factors(factor("TOLL FACTOR"), factor("DISTANCE FACTOR"));
  return network;
}

/// Adds them to the network.
inline void parse_trips(const std::string& text, RoadNetwork& network) {
  const TntpText file(text, text.find(':') == std::string::npos);
  const std::size_t zones = file.tag("NUMBER OF ZONES", "trips").whole(0, "number of zones", max_nodes);
  std::set<std::size_t> used;
  std::vector<Trip>& trips = network.trips;
  std::set<std::pair<std::size_t, std::size_t>> seen;
  std::optional<std::size_t> origin;
  double total = 0;
  for (const TntpText::Line& line : file.lines) {
    const bool starts = lower_case(line.words[0]) == "origin";
    if (starts) origin = network.node(line.node(1, "origin"));
    for (std::size_t i = starts ? 2 : 0; i < line.words.size(); i += 3) {
      if (!origin || i + 1 == line.words.size() || line.words[i + 1] != ":")
        refuse("line ", line.number, ": expected \"Origin N\" and then \"destination : demand;\", but found ",
               excerpt(line.words[i]));
      const Trip trip{*origin, network.node(line.node(i, "destination")), line.real(i + 2, "demand")};
      if (!seen.emplace(trip.origin, trip.destination).second)
        refuse("line ", line.number, ": the demand from ", network.number(trip.origin), " to ",
               network.number(trip.destination), " is given twice");
      total += trip.demand;
      used.insert({trip.origin, trip.destination});
      if (trip.demand > 0 && trip.destination != trip.origin) trips.push_back(trip);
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
}

inline RoadNetwork read_tntp(const std::filesystem::path& net, const std::filesystem::path& trips) {
  RoadNetwork network = parse_file(net, [](TextReader& text) { return parse_network(text.all()); });
  parse_file(trips, [&](TextReader& text) { parse_trips(text.all(), network); });
  return network;
}

}  // namespace example
