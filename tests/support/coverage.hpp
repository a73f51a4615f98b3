// Problems with known solutions, and the measurement of solve's coverage on them.
#pragma once

#include "support/affine_problem.hpp"

namespace test {

/// Logistic regression on six correlated features in raw units, the slopes constrained to be ≥ 0.
struct RawLogistic {
  using Vector = VectorXd;
  struct Sample {
    Eigen::Matrix<double, 6, 1> a;
    double y;
  };
  VectorXd mean{{1, 50, 3000, 0, 0, 0}};
  VectorXd spread{{0, 10, 1000, 0.01, 1, 100}};
  VectorXd solution{{-0.5 - 50 * 0.1 - 3000 * 0.0005, 0.1, 0.0005, 80, 0.4, 0.006}};

  static Set set() { return Set::box(VectorXd{{-inf, 0, 0, 0, 0, 0}}, VectorXd::Constant(6, inf)); }
  static double chance(const Vector& x, const Sample& s) { return 1 / (1 + std::exp(-s.a.dot(x))); }

  Sample sample(svip::Rng& rng) const {
    Sample s{};
    const double common = 0.7 * rng.normal();
    for (Index j = 0; j < 6; ++j) s.a(j) = mean(j) + spread(j) * (common + 0.714 * rng.normal());
    s.y = rng.uniform() < chance(solution, s) ? 1 : 0;
    return s;
  }
  static void map(const Vector& x, const Sample& s, Vector& out) { out = (chance(x, s) - s.y) * s.a; }
  static void jacobian(const Vector& x, const Sample& s, MatrixXd& out) {
    const double p = chance(x, s);
    out.noalias() = p * (1 - p) * s.a * s.a.transpose();
  }
};

inline const VectorXd& cournot_solution() {
  static const VectorXd solution{{36.932511, 41.818142, 43.706579, 42.659240, 39.178953}};
  return solution;
}

/// Over x ≥ 0: the solution is max(w, 0) and its multipliers are max(−w, 0).
inline Affine barely_active(const MatrixXd& h, const MatrixXd& sigma, const VectorXd& w) {
  return {h, h * w.cwiseMax(0.0) + w.cwiseMin(0.0), sigma.llt().matrixL()};
}

/// The pairs (H, Σ) of the sweep over barely active constraints.
inline std::vector<std::pair<MatrixXd, MatrixXd>> barely_active_family() {
  const MatrixXd plus{{1, 0.9}, {0.9, 1}};
  const MatrixXd minus{{1, -0.9}, {-0.9, 1}};
  const MatrixXd four = 0.3 * MatrixXd::Identity(4, 4) + MatrixXd::Constant(4, 4, 0.7);
  return {{MatrixXd{{1, 0.5}, {1, 2}}, MatrixXd::Identity(2, 2)}, {plus, plus}, {minus, minus}, {four, four}};
}

/// Shares of the replications. A failed one counts as a miss.
struct Coverage {
  double region = 0;         // 90%
  Eigen::ArrayXd intervals;  // 95%
  double simultaneous = 0;   // 95%
  double ellipse = 0;        // 90%, of the first two coordinates
  double squared_error = 0;
  double samples = 0;
  int failures = 0;
  Eigen::ArrayXd widths{};  // mean, of the intervals
  double calls = 0;
  double warned = 0;
};

/// `fit(seed)` solves one replication.
template <class Fit>
Coverage measure_coverage(Fit fit, const VectorXd& truth, int replications) {
  Coverage c;
  c.widths = c.intervals.setZero(truth.size());
  const auto share = [&](bool hit) { return hit ? 1.0 / replications : 0.0; };
  for (int replication = 0; replication < replications; ++replication) {
    const svip::Result<double> result = fit(static_cast<std::uint64_t>(replication));
    c.failures += result.ok() ? 0 : 1;
    if (!result.ok()) continue;
    c.region += share(result.region(0.9).contains(truth));
    c.ellipse += share(result.marginal_region(0, 1, 0.9).contains(truth.head(2)));
    bool all = true;
    Index j = 0;
    for (const auto& joint : result.simultaneous_intervals()) {
      all = all && joint.contains(truth(j));
      c.intervals(j) += share(result.interval(j).contains(truth(j)));
      c.widths(j) += result.interval(j).width() / replications;
      ++j;
    }
    c.simultaneous += share(all);
    c.warned += share(!result.warnings().empty());
    c.calls += static_cast<double>(result.oracle_calls()) / replications;
    c.squared_error += (result.estimate() - truth).squaredNorm() / replications;
    c.samples += static_cast<double>(result.samples()) / replications;
  }
  return c;
}

template <class O>
Coverage solve_coverage(const O& oracle, const Set& set, const VectorXd& truth, svip::Options options,
                        int replications) {
  const auto fit = [&](std::uint64_t seed) {
    options.seed = seed;
    return svip::solve(oracle, set, options);
  };
  return measure_coverage(fit, truth, replications);
}

}  // namespace test
