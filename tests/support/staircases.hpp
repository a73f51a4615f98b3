// Problems whose mean map is a staircase, with solutions that are known exactly.
#pragma once

#include <algorithm>
#include <random>

#include "support/custom.hpp"
#include "support/study.hpp"

namespace test {

/// Goods with Poisson demand, or exponential demand for the first `continuous`, in units of their own. F is
/// the gradient of the cost of buying less the sales.
struct Shop {
  using Vector = VectorXd;
  using Sample = VectorXd;
  VectorXd means;
  VectorXd prices;
  VectorXd costs;
  VectorXd units;
  Index continuous = 0;

  void sample(svip::Rng& rng, Sample& demand) const {
    demand.resize(means.size());
    for (Index j = 0; j < means.size(); ++j) {
      const double u = rng.uniform();
      demand(j) = units(j) * (j < continuous ? -means(j) * std::log1p(-u) : quantile(j, u));
    }
  }
  void map(const Vector& x, const Sample& demand, Vector& out) const {
    out = (costs.array() - prices.array() * (x.array() < demand.array()).cast<double>()) / units.array();
  }
  [[nodiscard]] double loss(const Vector& x, const Sample& demand) const {
    return (costs.cwiseProduct(x) - prices.cwiseProduct(x.cwiseMin(demand))).cwiseQuotient(units).sum();
  }

  [[nodiscard]] double quantile(Index j, double level) const {
    if (level <= 0) return 0;
    if (j < continuous) return -means(j) * std::log1p(-level);
    double count = 0;
    for (double term = std::exp(-means(j)), sum = term; sum < level && term > 0; sum += term)
      term *= means(j) / ++count;
    return count;
  }

  /// The best orders, before units, if each costs so much more.
  [[nodiscard]] VectorXd orders(double surcharge) const {
    return VectorXd::NullaryExpr(
        means.size(), [&](Index j) { return quantile(j, 1 - (costs(j) + surcharge) / prices(j)); });
  }

  /// The best orders with at most `budget` in all, and the budget's multiplier.
  [[nodiscard]] std::pair<VectorXd, double> solution(double budget) const {
    if (orders(0).sum() <= budget) return {orders(0).cwiseProduct(units), 0};
    double low = 0;
    double high = prices.maxCoeff();
    for (int halving = 0; halving < 100; ++halving)
      (orders((low + high) / 2).sum() > budget ? low : high) = (low + high) / 2;
    const VectorXd fewer = orders(high);
    const VectorXd step = orders(low) - fewer;
    return {(fewer + step * (budget - fewer.sum()) / step.sum()).cwiseProduct(units), low};
  }

  [[nodiscard]] double mean_loss(const VectorXd& x) const {
    double total = 0;
    for (Index j = 0; j < x.size(); ++j) {
      const double order = x(j) / units(j);
      double sales = j < continuous ? -means(j) * std::expm1(-order / means(j)) : 0;
      double term = std::exp(-means(j));
      for (int count = 1; j >= continuous && count < 200; ++count)
        sales += (term *= means(j) / count) * std::min<double>(count, order);
      total += costs(j) * order - prices(j) * sales;
    }
    return total;
  }

  [[nodiscard]] Set set(double budget) const {
    Set orthant = Set::orthant(means.size());
    return budget < inf
               ? orthant.add_inequalities(units.cwiseInverse().transpose(), VectorXd::Constant(1, budget))
               : orthant;
  }
};

inline Shop random_shop(svip::Rng& rng, Index n, Index continuous = 0, bool mixed_units = false) {
  const auto uniform = [&](double low, double high) -> VectorXd {
    return VectorXd::NullaryExpr(n, [&] { return rng.uniform(low, high); });
  };
  const VectorXd prices = uniform(-1, 1).array().exp();
  return {uniform(1, 8), prices, prices.cwiseProduct(uniform(0.1, 0.6)),
          (uniform(-7, 7) * (mixed_units ? 1 : 0)).array().exp(), continuous};
}

/// A two-stage program with equally likely scenarios: each has n targets for random combinations of x, and
/// missing one costs more on one side. The costs of x put the solution on the first scenario's targets, and a
/// `margin` near zero all but ties it with so many neighbouring vertices.
inline Study scenario_program(svip::Rng& rng, Index n, Index scenarios, double margin, std::int64_t samples,
                              Index ties = 1) {
  const VectorXd solution = gaussian(rng, n);
  std::vector<MatrixXd> rows;
  std::vector<VectorXd> targets;
  VectorXd costs = VectorXd::Zero(n);
  for (Index s = 0; s < scenarios; ++s) {
    rows.emplace_back(MatrixXd::Identity(n, n) +
                      gaussian(rng, n, n) * 0.5 / std::sqrt(static_cast<double>(n)));
    const VectorXd offsets = gaussian(rng, n) * (s == 0 ? 0 : 1);
    targets.emplace_back(rows.back().lazyProduct(solution) + offsets);
    for (Index i = 0; i < n; ++i) {
      const double share = s > 0 ? (offsets(i) < 0 ? 1 : 0) : i < ties ? margin : rng.uniform(0.1, 0.9);
      costs -= share / static_cast<double>(scenarios) * rows.back().row(i).transpose();
    }
  }
  const MapOnly oracle{
      [=](svip::Rng& draws) { return VectorXd::Constant(1, static_cast<double>(pick(draws, scenarios))); },
      [=](const VectorXd& x, const VectorXd& scenario, VectorXd& out) {
        const auto s = static_cast<std::size_t>(scenario(0));
        out = costs;
        for (Index i = 0; i < n; ++i)
          if (rows[s].row(i).dot(x) > targets[s](i)) out += rows[s].row(i).transpose();
      }};
  return make_study(svip::detail::text(scenarios, " scenarios n=", n, " k=", samples), oracle, Set(n),
                    solution, samples);
}

/// A linear program on a simplex whose costs are noisy. The best vertex leads by about so many standard
/// errors.
inline Study noisy_costs(svip::Rng& rng, Index n, double lead, std::int64_t samples) {
  VectorXd costs = gaussian(rng, n).cwiseAbs() * lead / std::sqrt(static_cast<double>(samples));
  costs(0) = 0;
  const MapOnly oracle{[=](svip::Rng& draws) -> VectorXd { return costs + gaussian(draws, n); },
                       [](const VectorXd& /*x*/, const VectorXd& s, VectorXd& out) { out = s; }};
  return make_study(svip::detail::text("noisy costs n=", n, " k=", samples), oracle, Set::simplex(n),
                    VectorXd::Unit(n, 0), samples);
}

/// A market that is smooth, and no gradient, in all variables but the first, which is a newsvendor's order.
inline Study stepped_market(svip::Rng& rng, Index n, double margin, std::int64_t samples) {
  const MatrixXd twist = gaussian(rng, n, n) * 0.5;
  MatrixXd slopes = MatrixXd::Identity(n, n) + twist - twist.transpose();
  slopes.row(0) *= 0.1;
  slopes.col(0) *= 0.1;
  slopes(0, 0) = 0;
  VectorXd solution = gaussian(rng, n);
  solution(0) = 2;
  const MapOnly oracle{[=](svip::Rng& draws) {
                         VectorXd s = gaussian(draws, n);
                         s(0) = static_cast<double>(pick(draws, 5));
                         return s;
                       },
                       [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         out = s + slopes.lazyProduct(x - solution);
                         out(0) += (s(0) <= x(0) ? 1 : 0) - 0.4 - 0.2 * margin - s(0);
                       }};
  return make_study(svip::detail::text("stepped market n=", n, " k=", samples), oracle, Set(n), solution,
                    samples);
}

/// One of the kinds above, or a shop that is solved from its map or from its loss alone.
inline Study generate_staircase(std::uint64_t number) {
  svip::Rng rng(number, 2);
  const auto n = static_cast<Index>(std::exp(rng.uniform(0, std::log(number % 4 == 0 ? 21 : 7))));
  const std::int64_t samples = std::llround(std::exp(rng.uniform(std::log(500), std::log(1e5))));
  const double margin = rng.uniform() < 0.5 ? rng.uniform(0.1, 0.9)
                                            : rng.uniform(0, 5 / std::sqrt(static_cast<double>(samples)));
  const Index kind = pick(rng, 7);
  Study study;
  if (kind < 2) study = scenario_program(rng, n, 2 + pick(rng, 10), margin, samples);
  if (kind == 2) return noisy_costs(rng, n + 1, rng.uniform(1, 20), samples);
  if (kind == 3) study = stepped_market(rng, n + 1, margin, samples);
  if (kind > 3) {
    const bool mixed_units = rng.uniform() < 0.5;
    const Shop shop = random_shop(rng, n, kind == 4 ? n / 2 : 0, mixed_units);
    const double budget = rng.uniform() < 0.7 ? rng.uniform(0.5, 1.05) * (shop.orders(0).sum() + 0.1) : inf;
    const bool by_loss = kind == 6 && n < 6;
    study = make_study(svip::detail::text("shop n=", n, " k=", samples, kind == 4 ? " mixed" : "",
                                          budget < inf ? " budget" : "", mixed_units ? " units" : "",
                                          by_loss ? " loss" : ""),
                       shop, shop.set(budget), shop.solution(budget).first, samples);
    if (by_loss)
      study.solver = [=](const svip::Options& options) {
        return svip::minimise(WithoutMap<Shop>{shop}, shop.set(budget), options);
      };
  }
  study.cost *= static_cast<double>(4 * n);
  return study;
}

}  // namespace test
