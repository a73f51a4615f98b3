// The five-firm Cournot game of Murphy, Sherali and Soyster, with noisy demand and costs.
#pragma once

#include <svip/core/random.hpp>
#include <svip/geometry/polyhedron.hpp>

namespace example {

/// F_i is firm i's marginal cost less its marginal revenue, at the outputs x.
struct CournotGame {
  using Vector = Eigen::VectorXd;
  struct Sample {
    double demand;
    Eigen::Array<double, 5, 1> unit_costs;
  };
  static constexpr double elasticity = 1.1;
  Eigen::Array<double, 5, 1> mean_costs{10, 8, 6, 4, 2};
  Eigen::Array<double, 5, 1> powers = Eigen::Array<double, 5, 1>{1.2, 1.1, 1, 0.9, 0.8}.inverse();

  /// Each firm makes at least one unit.
  static svip::Polyhedron<double> set() {
    return svip::Polyhedron<double>::box(Vector::Ones(5), Vector::Constant(5, HUGE_VAL));
  }

  static double price(double total) { return std::pow(5000 / total, 1 / elasticity); }

  Sample sample(svip::Rng& rng) const {
    Sample s{rng.uniform(0.5, 1.5), mean_costs};
    for (double& cost : s.unit_costs) cost *= rng.uniform(0, 2);
    return s;
  }

  void map(const Vector& x, const Sample& s, Vector& out) const {
    const double total = x.sum();
    const double p = s.demand * price(total);
    for (svip::Index i = 0; i < 5; ++i)
      out(i) = s.unit_costs(i) + std::pow(x(i) / 5, powers(i)) - p + x(i) * p / (elasticity * total);
  }

  void jacobian(const Vector& x, const Sample& s, Eigen::MatrixXd& out) const {
    const double total = x.sum();
    const double fall = s.demand * price(total) / (elasticity * total);  // −∂p/∂Q
    for (svip::Index i = 0; i < 5; ++i) {
      out.row(i).setConstant(fall * (1 - x(i) * (1 + 1 / elasticity) / total));
      out(i, i) += fall + powers(i) / 5 * std::pow(x(i) / 5, powers(i) - 1);
    }
  }
};

}  // namespace example
