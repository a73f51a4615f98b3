// The few directions in which the link flows can move near an equilibrium.
#pragma once

#include <map>

#include "path_generation.hpp"

namespace example {

/// Moving a unit of flow from one stretch of road to another with the same ends.
struct Detour {
  std::vector<std::pair<std::size_t, int>> links;  // in order, each with its change of ±1
  double least = 0;                                // of the flow that can be moved
  double most = 0;
};

/// Each link that is not in an origin's tree of main routes closes a cycle with it. Only those count that are
/// in use, or that the noise could bring into use.
class DetourSearch {
 public:
  /// `errors` are the standard errors of the links' times. All three must outlive the search.
  DetourSearch(const RoadNetwork& network, const PathGenerator& pilot, const std::vector<double>& errors)
      : network_(&network), pilot_(&pilot), errors_(&errors), tree_(network), flows_(network.links.size()) {
    for (std::size_t w = 0; w < network.trips.size(); ++w) {
      for (const Route& route : pilot.routes()[w])
        for (const std::size_t a : route.path) flows_[a] += route.flow;
      if (w + 1 < network.trips.size() && network.trips[w + 1].origin == network.trips[w].origin) continue;
      add_cycles(network.trips[w].origin);
      std::fill(flows_.begin(), flows_.end(), 0);
    }
  }

  /// A detour with ample room to both sides is left unbounded, and serves for any that is a sum of such.
  /// Those that differ by such a sum are one, with the room of all.
  [[nodiscard]] std::vector<Detour> independent() const {
    constexpr double ample = 30;  // standard errors of its flow
    std::vector<Detour> all;
    for (const auto& [links, room] : rooms_) all.push_back({links, room.first, room.second});
    const auto is_ample = [&](const Detour& d) { return std::min(-d.least, d.most) > ample * flow_error(d); };
    std::stable_sort(all.begin(), all.end(),
                     [&](const Detour& a, const Detour& b) { return a.links.size() < b.links.size(); });
    std::stable_partition(all.begin(), all.end(), is_ample);
    std::vector<Detour> kept;
    std::map<std::size_t, Sum> pivots;  // the ample ones in echelon form, by their first link
    std::map<Sum, std::pair<std::size_t, double>> classes;
    for (const Detour& detour : all) {
      auto [rest, lead] = remainder(detour, pivots);
      if (rest.empty()) continue;
      if (is_ample(detour)) {
        pivots.emplace(rest.begin()->first, rest);
        kept.push_back({detour.links, -HUGE_VAL, HUGE_VAL});
      } else if (const auto [at, added] = classes.try_emplace(rest, kept.size(), lead); added) {
        kept.push_back(detour);
      } else {
        const double ratio = lead / at->second.second;
        kept[at->second.first].least += std::min(ratio * detour.least, ratio * detour.most);
        kept[at->second.first].most += std::max(ratio * detour.least, ratio * detour.most);
      }
    }
    return kept;
  }

 private:
  using Sum = std::map<std::size_t, double>;

  /// What elimination leaves of a detour, scaled to a first entry of one, and that entry as it was.
  static std::pair<Sum, double> remainder(const Detour& detour, const std::map<std::size_t, Sum>& pivots) {
    constexpr double rounding = 1e-9;
    Sum rest(detour.links.begin(), detour.links.end());
    for (auto at = rest.begin(); at != rest.end();) {
      const auto [link, factor] = *at;
      if (pivots.contains(link))
        for (const auto& [other, weight] : pivots.at(link))
          if (std::abs(rest[other] -= factor * weight) < rounding) rest.erase(other);
      at = rest.upper_bound(link);
    }
    const double lead = rest.empty() ? 0 : rest.begin()->second;
    for (auto& entry : rest) entry.second /= lead;
    return {rest, lead};
  }

  [[nodiscard]] double time_error(const Detour& detour) const {
    double error = 0;
    for (const auto& [a, change] : detour.links) error = std::hypot(error, (*errors_)[a]);
    return error;
  }

  [[nodiscard]] double flow_error(const Detour& detour) const {
    double slope = 0;
    for (const auto& [a, change] : detour.links) slope += network_->links[a].delay_slope(pilot_->flows()[a]);
    return slope > 0 ? time_error(detour) / slope : 0;
  }

  void add_cycles(std::size_t origin) {
    constexpr double plausible = 6;  // standard errors, of the pilot and of the run together
    constexpr double tie = 1e-9;     // of a time
    const std::vector<Link>& links = network_->links;
    tree_.grow(origin, pilot_->times());
    std::vector<std::size_t> main(network_->nodes + 1, links.size());
    for (std::size_t a = 0; a < links.size(); ++a) {
      std::size_t& best = main[links[a].to];
      if (best == links.size())
        best = tree_.distance(links[a].to) < HUGE_VAL ? tree_.arrival(links[a].to) : a;
      if (flows_[a] > flows_[best] && tree_.distance(links[a].from) < tree_.distance(links[a].to)) best = a;
    }
    for (std::size_t a = 0; a < links.size(); ++a) {
      const auto [from, to] = std::pair(links[a].from, links[a].to);
      if (to == origin || a == main[to] || flows_[main[to]] + flows_[a] == 0 ||
          tree_.distance(from) == HUGE_VAL || (from != origin && from < network_->first_through_node))
        continue;
      std::map<std::size_t, int> changes{{a, 1}};
      for (const auto& [end, change] : {std::pair(from, 1), std::pair(to, -1)})
        for (std::size_t node = end; node != origin; node = links[main[node]].from)
          if ((changes[main[node]] += change) == 0) changes.erase(main[node]);
      Detour detour{{changes.begin(), changes.end()}, -HUGE_VAL, HUGE_VAL};
      double delay = 0;
      for (const auto& [link, change] : detour.links) {
        delay += change * pilot_->times()[link];
        if (change > 0) detour.least = std::max(detour.least, -flows_[link]);
        if (change < 0) detour.most = std::min(detour.most, flows_[link]);
      }
      // A cycle without a way back only leads round in a circle.
      if (detour.most == HUGE_VAL || detour.most == detour.least) continue;
      if (flows_[a] == 0 && delay > plausible * time_error(detour) + tie * tree_.distance(to)) continue;
      if (detour.links.front().second < 0) {
        for (auto& entry : detour.links) entry.second = -entry.second;
        detour = {detour.links, -detour.most, -detour.least};
      }
      rooms_[detour.links].first += detour.least;
      rooms_[detour.links].second += detour.most;
    }
  }

  const RoadNetwork* network_;
  const PathGenerator* pilot_;
  const std::vector<double>* errors_;
  ShortestPaths tree_;
  std::vector<double> flows_;  // from one origin
  std::map<decltype(Detour::links), std::pair<double, double>> rooms_;
};

}  // namespace example
