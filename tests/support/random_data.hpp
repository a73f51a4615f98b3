// Seeded matrices and standard sets for tests and benchmarks.
#pragma once

#include <svip/core/random.hpp>
#include <svip/geometry/polyhedron.hpp>

namespace test {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using svip::Index;
using Set = svip::Polyhedron<double>;

inline constexpr double inf = std::numeric_limits<double>::infinity();

inline MatrixXd gaussian(svip::Rng& rng, Index rows, Index cols = 1) {
  MatrixXd m(rows, cols);
  for (double& entry : m.reshaped()) entry = rng.normal();
  return m;
}

inline VectorXd two_normals(svip::Rng& rng) { return gaussian(rng, 2); }

/// An integer in [0, count).
inline Index pick(svip::Rng& rng, Index count) {
  return static_cast<Index>(rng() % static_cast<std::uint64_t>(count));
}

/// {A x ≤ 1} with m random unit rows.
inline Set random_polytope(svip::Rng& rng, Index n, Index m) {
  Set set(n);
  set.add_inequalities(gaussian(rng, m, n).rowwise().normalized(), VectorXd::Ones(m));
  return set;
}

/// {(β₀, β, t) : −t ≤ β ≤ t} with p penalised coefficients.
inline Set lasso_cone(Index p) {
  const MatrixXd eye = MatrixXd::Identity(p, p);
  MatrixXd rows(2 * p, 2 * p + 1);
  rows << VectorXd::Zero(p), eye, -eye, VectorXd::Zero(p), -eye, -eye;
  Set set(2 * p + 1);
  set.add_inequalities(rows, VectorXd::Zero(2 * p));
  return set;
}

}  // namespace test
