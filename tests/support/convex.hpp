// Convex losses with kinks that many samples share, whose mean is known exactly.
#pragma once

#include "support/staircases.hpp"

namespace test {

/// A shop whose loss and gradient come from one call.
struct JointShop {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Shop shop;
  void sample(svip::Rng& rng, Sample& demand) const { shop.sample(rng, demand); }
  double loss(const Vector& x, const Sample& demand, Vector& gradient) const {
    shop.map(x, demand, gradient);
    return shop.loss(x, demand);
  }
};

/// Goods that share a budget, which binds.
struct Store {
  Store(Index n, Index continuous, bool mixed_units) {
    svip::Rng rng(static_cast<std::uint64_t>(n));
    shop = random_shop(rng, n, continuous, mixed_units);
    budget = 0.8 * shop.orders(0).sum() + 0.37;
  }

  [[nodiscard]] Set set() const { return shop.set(budget); }
  [[nodiscard]] VectorXd solution() const { return shop.solution(budget).first; }
  [[nodiscard]] double least() const { return shop.mean_loss(solution()); }
  [[nodiscard]] double gap_of(const VectorXd& x) const { return shop.mean_loss(x) - least(); }

  Shop shop;
  double budget;
};

/// Shares of the runs, and means over them.
struct StoreCoverage {
  double refused = 0;
  double variables = 1;  // of the worst
  double value = 0;
  double gap = 0;
  double gap_share = 0;  // of the width of the value's interval
  double passes = 0;     // oracle calls for each sample
};

inline StoreCoverage cover(const Store& store, std::int64_t samples, int runs) {
  const double one = 1.0 / runs;
  const VectorXd solution = store.solution();
  StoreCoverage seen;
  VectorXd variables = VectorXd::Zero(solution.size());
  for (int seed = 0; seed < runs; ++seed) {
    const auto fit = svip::minimise(JointShop{store.shop}, store.set(),
                                    {.samples = samples, .seed = static_cast<std::uint64_t>(seed)});
    seen.passes += one * static_cast<double>(fit.oracle_calls()) / static_cast<double>(samples);
    seen.refused += fit.ok() ? 0 : one;
    if (!fit.ok()) continue;
    for (Index j = 0; j < solution.size(); ++j) {
      const auto [lower, upper] = fit.interval(j);
      variables(j) += lower <= solution(j) * (1 + 1e-12) && solution(j) * (1 - 1e-12) <= upper ? one : 0;
    }
    seen.value += fit.optimal_value().contains(store.least()) ? one : 0;
    seen.gap += store.gap_of(fit.estimate()) <= fit.gap() + 1e-9 ? one : 0;
    seen.gap_share += one * fit.gap() / fit.optimal_value().width();
  }
  seen.variables = variables.minCoeff();
  return seen;
}

/// Capacity costs one, and a shortfall 900. Demand is 10, 11 or 12, or with a chance of 0.0014 it is 13,
/// which is then the best capacity. A second variable is a plain newsvendor's order.
struct RarePeak {
  using Vector = VectorXd;
  using Sample = Eigen::Vector2d;
  static Sample sample(svip::Rng& rng) {
    const double peak = rng.uniform() < 0.0014 ? 13 : static_cast<double>(10 + pick(rng, 3));
    return {peak, static_cast<double>(pick(rng, 5))};
  }
  static double loss(const Vector& x, const Sample& demand, Vector& gradient) {
    gradient << (x(0) < demand(0) ? -899 : 1), x(1) < demand(1) ? -1 : 1;
    return x(0) + 900 * std::max(demand(0) - x(0), 0.0) + std::abs(x(1) - demand(1));
  }
};

}  // namespace test
