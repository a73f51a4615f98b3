// Maps with jumps, and samples that depend on each other.
#pragma once

#include "support/affine_problem.hpp"
#include "support/newsvendor.hpp"

namespace test {

/// The newsvendor with x in other units, and optionally a budget that binds.
struct NewsvendorProblem {
  example::Newsvendor oracle;
  Set set = Set::orthant(2);
  VectorXd solution;
  VectorXd deviations;  // the square roots of Γ's diagonal

  /// The budget is the one at which its multiplier is 0.1.
  NewsvendorProblem(double unit, bool budget) {
    oracle.mean_demand *= unit;
    const Eigen::ArrayXd shortage = 1 - oracle.service.array() + (budget ? 0.1 : 0);
    const Eigen::ArrayXd density = shortage / oracle.mean_demand.array();
    const Eigen::ArrayXd variance = shortage * (1 - shortage);
    solution = -oracle.mean_demand.array() * shortage.log();
    deviations = variance.sqrt() / density;
    if (!budget) return;
    set.add_inequalities(MatrixXd::Ones(1, 2), VectorXd::Constant(1, solution.sum()));
    deviations.setConstant(std::sqrt(variance.sum()) / density.sum());
  }
};

/// The newsvendor with demand rounded up to whole units, so that the mean of F is a staircase.
struct WholeUnits : example::Newsvendor {
  explicit WholeUnits(double unit) { mean_demand *= unit; }

  Sample sample(svip::Rng& rng) const { return Newsvendor::sample(rng).array().ceil(); }
  [[nodiscard]] VectorXd solution() const {
    return (-mean_demand.array() * (1 - service.array()).log()).ceil();
  }
};

/// The τ-quantile of y = 80 + 0.5 income + 3 age + noise, in raw units and with a spread that grows with
/// income.
struct RawQuantile {
  using Vector = Eigen::Vector3d;
  using Sample = Eigen::Vector4d;
  double tau = 0.75;

  [[nodiscard]] VectorXd solution() const {
    return Vector(80, 0.5, 3) - std::log(1 / tau - 1) * Vector(10, 0.02, 0);
  }
  static Sample sample(svip::Rng& rng) {
    const double income = rng.uniform(500, 2500);
    const double age = 20 + income / 100 + rng.uniform(0, 20);
    const double logistic = -std::log(1 / rng.uniform(1e-16, 1) - 1);
    return {1, income, age, 80 + 0.5 * income + 3 * age + (10 + 0.02 * income) * logistic};
  }
  void map(const Vector& x, const Sample& s, Vector& out) const {
    out = ((s(3) <= s.head<3>().dot(x) ? 1 : 0) - tau) * s.head<3>();
  }
};

/// An Affine problem whose noise is an AR(1) process of unit variance.
struct Autoregressive : Affine {
  double correlation = 0.8;
  VectorXd state{};

  void sample(svip::Rng& rng, Sample& s) {
    Affine::sample(rng, s);
    if (state.size() > 0) s = correlation * state + std::sqrt(1 - correlation * correlation) * s;
    state = s;
  }
};

}  // namespace test
