// What differs between equilibria. All share the flows on congestible links (Beckmann, McGuire and Winsten,
// 1956), so they differ by those sums of costless detours that change only links of constant time.
#pragma once

#include <numeric>
#include <svip/svip.hpp>

#include "detour_basis.hpp"

namespace example {

/// Which of the vectors have a positive weight in some sum, with no negative weights, that is zero.
inline std::vector<bool> can_cancel(const std::vector<std::map<std::size_t, double>>& vectors) {
  constexpr double rounding = 1e-7;
  // Most are ruled out by an entry that no other has with the opposite sign.
  std::vector<std::size_t> open(vectors.size());
  std::iota(open.begin(), open.end(), std::size_t{0});
  std::map<std::size_t, unsigned> signs;
  do {
    signs.clear();
    for (const std::size_t j : open)
      for (const auto& [a, entry] : vectors[j]) signs[a] |= entry > 0 ? 1U : 2U;
  } while (std::erase_if(open, [&](std::size_t j) {
             return std::any_of(vectors[j].begin(), vectors[j].end(),
                                [&](const auto& entry) { return signs[entry.first] != 3; });
           }) > 0);
  std::vector<bool> found(vectors.size());
  std::erase_if(open, [&](std::size_t j) { return found[j] = vectors[j].empty(); });
  if (open.empty()) return found;

  Eigen::MatrixXd rows = Eigen::MatrixXd::Zero(std::ssize(signs), std::ssize(open));
  for (svip::Index k = 0; const std::size_t j : open) {
    for (const auto& [a, entry] : vectors[j]) rows(std::distance(signs.begin(), signs.find(a)), k) = entry;
    ++k;
  }
  auto cone = svip::Polyhedron<double>::orthant(rows.cols());
  cone.add_equalities(rows, Eigen::VectorXd::Zero(rows.rows()));
  svip::Projector<double> projector(cone);
  // The projection of `sought` is zero only if no point of the cone has weight where it has.
  for (Eigen::VectorXd sought = Eigen::VectorXd::Ones(rows.cols()), before;
       before.size() == 0 || before != sought;) {
    before = sought;
    const Eigen::VectorXd weights = projector.project(sought);
    for (svip::Index k = 0; const std::size_t j : open) {
      if (weights(k) > rounding) sought(k) = 0;
      found[j] = sought(k++) == 0;
    }
  }
  return found;
}

class Ties {
 public:
  /// `costs` are those of an equilibrium, and `detours` all that it has.
  Ties(const RoadNetwork& network, const std::vector<Detour>& detours, const std::vector<double>& costs)
      : network_(&network), elimination_(network), links_(network.links.size()) {
    if (std::none_of(network.links.begin(), network.links.end(), std::mem_fn(&Link::is_constant))) return;
    std::vector<const Detour*> one_way;
    for (const Detour& detour : detours) {
      if (detour.is_in_use()) {
        add(detour);
      } else if (cancels(detour.links, [&](std::size_t a) { return costs[a]; })) {
        one_way.push_back(&detour);
      }
    }
    std::vector<std::map<std::size_t, double>> rests;
    for (const Detour* detour : one_way)
      for (auto& [a, change] : rests.emplace_back(elimination_.remainder(*detour).congestible))
        change *= detour->most > 0 ? 1 : -1;
    for (std::size_t j = 0; const bool possible : can_cancel(rests)) {
      if (possible) add(*one_way[j]);
      ++j;
    }
  }

  [[nodiscard]] bool affect(std::size_t link) const { return links_[link]; }
  /// Tied routes have the same cost, so their times differ only if their charges do.
  [[nodiscard]] bool affect_total_time() const { return total_time_; }

 private:
  template <class Changes, class Price>
  static bool cancels(const Changes& changes, const Price& price) {
    constexpr double tie = 1e-9;  // of the terms
    double sum = 0;
    double terms = 0;
    for (const auto& [a, change] : changes) {
      sum += change * price(a);
      terms += std::abs(change * price(a));
    }
    return std::abs(sum) <= tie * terms;
  }

  void add(const Detour& detour) {
    const Elimination::Remainder rest = elimination_.remainder(detour);
    if (!rest.congestible.empty()) return elimination_.add_pivot(rest);
    if (!cancels(rest.constant, [&](std::size_t a) { return network_->links[a].cost(0, 1); })) return;
    for (const auto& [a, change] : rest.constant) links_[a] = true;
    total_time_ =
        total_time_ || !cancels(rest.constant, [&](std::size_t a) { return network_->links[a].charge; });
  }

  const RoadNetwork* network_;
  Elimination elimination_;
  std::vector<bool> links_;
  bool total_time_ = false;
};

}  // namespace example
