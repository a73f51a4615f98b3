// The few detours that span what the noise can change.
#pragma once

#include <functional>
#include <set>

#include "detours.hpp"

namespace example {

/// Gaussian elimination on detours, with pivots only on links whose time depends on their flow.
class Elimination {
 public:
  /// A change of flows, in two parts.
  struct Remainder {
    std::map<std::size_t, double> congestible;
    std::map<std::size_t, double> constant;

    void add(const Remainder& other, double factor) {
      constexpr double rounding = 1e-9;
      for (const auto part : {&Remainder::congestible, &Remainder::constant})
        for (const auto& [a, change] : other.*part)
          if (std::abs((this->*part)[a] += factor * change) < rounding) (this->*part).erase(a);
    }
    [[nodiscard]] double lead() const { return congestible.begin()->second; }
    [[nodiscard]] Remainder normalised() const {
      Remainder unit;
      unit.add(*this, 1 / lead());
      return unit;
    }
    bool operator<(const Remainder& other) const {
      return std::tie(congestible, constant) < std::tie(other.congestible, other.constant);
    }
  };

  /// The network must outlive this.
  explicit Elimination(const RoadNetwork& network) : network_(&network) {}

  /// What is left of a detour once the pivots' rows are taken off.
  [[nodiscard]] Remainder remainder(const Detour& detour) const {
    Remainder rest;
    for (const auto& [a, change] : detour.links)
      (network_->links[a].is_constant() ? rest.constant : rest.congestible)[a] = change;
    for (auto at = rest.congestible.begin(); at != rest.congestible.end();) {
      const auto [a, change] = *at;
      if (const auto row = rows_.find(a); row != rows_.end()) rest.add(row->second, -change);
      at = rest.congestible.upper_bound(a);
    }
    return rest;
  }

  /// The remainder must have a congestible part.
  void add_pivot(const Remainder& rest) { rows_.emplace(rest.congestible.begin()->first, rest.normalised()); }

 private:
  const RoadNetwork* network_;
  std::map<std::size_t, Remainder> rows_;  // in echelon form, by their first link
};

/// A detour with ample room to both sides is left unbounded, and serves for any that is a sum of such. Those
/// that differ by such a sum are one, with the room of all. One whose remainder meets no congestion has a
/// cost without noise, so the pilot has settled it. Nor is an ear needed where a detour in use relieves the
/// same congestion and has ample room for that.
inline std::vector<Detour> detour_basis(const RoadNetwork& network, std::vector<Detour> all,
                                        const std::vector<double>& flows, const std::vector<double>& errors) {
  const auto suffices = [&](const Detour& detour, double room) {
    constexpr double ample = 12;  // standard errors of its flow: over eight of the pilot and the run together
    double slope = 0;
    for (const auto& [a, change] : detour.links) slope += network.links[a].delay_slope(flows[a]);
    return room * slope > ample * detour.error(errors);
  };
  const auto is_ample = [&](const Detour& d) { return suffices(d, std::min(-d.least, d.most)); };
  std::stable_partition(std::stable_partition(all.begin(), all.end(), is_ample), all.end(),
                        std::mem_fn(&Detour::is_in_use));
  Elimination elimination(network);
  std::vector<Detour> kept;
  std::map<Elimination::Remainder, std::pair<std::size_t, double>> classes;
  std::set<std::pair<Elimination::Remainder, bool>> served;  // changes of congestion, with their direction
  for (const Detour& detour : all) {
    const Elimination::Remainder rest = elimination.remainder(detour);
    Elimination::Remainder congested{rest.congestible, {}};
    std::erase_if(congested.congestible, [&](const auto& entry) {
      constexpr double unresolved = 1e-12;  // of a time: less than the pilot can tell
      const Link& link = network.links[entry.first];
      return link.delay(flows[entry.first]) <= unresolved * link.free_time;
    });
    if (congested.congestible.empty()) continue;
    if (is_ample(detour)) {
      elimination.add_pivot(rest);
      kept.push_back({detour.links, -HUGE_VAL, HUGE_VAL});
      continue;
    }
    const bool forwards = detour.most > -detour.least;
    const std::pair change(congested.normalised(), forwards == (congested.lead() > 0));
    if (!detour.is_in_use() && served.contains(change)) continue;
    if (detour.is_in_use() && suffices(detour, std::max(-detour.least, detour.most))) served.insert(change);
    if (const auto [at, added] = classes.try_emplace(rest.normalised(), kept.size(), rest.lead()); added) {
      kept.push_back(detour);
    } else {
      const double ratio = rest.lead() / at->second.second;
      kept[at->second.first].least += std::min(ratio * detour.least, ratio * detour.most);
      kept[at->second.first].most += std::max(ratio * detour.least, ratio * detour.most);
    }
  }
  return kept;
}

}  // namespace example
