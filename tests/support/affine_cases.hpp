// Monotone affine problems whose answer is known by construction.
#pragma once

#include <svip/geometry/affine_vi.hpp>

#include "support/random_data.hpp"

namespace test {

/// In the variables x / units, all its data are of size one.
struct AffineCase {
  MatrixXd h;
  VectorXd b;
  Set set;
  VectorXd units;
  double force_unit;

  [[nodiscard]] std::optional<VectorXd> solve() const {
    const VectorXd inverse = units.cwiseInverse();
    const auto x =
        svip::solve_affine_vi(force_unit * inverse.asDiagonal() * h * inverse.asDiagonal(),
                              force_unit * b.cwiseProduct(inverse), svip::detail::rescaled(set, inverse));
    return x ? std::optional<VectorXd>(x->cwiseProduct(inverse)) : std::nullopt;
  }

  /// Zero exactly at a solution.
  [[nodiscard]] double residual(const VectorXd& x) const {
    return (svip::Projector(set).project(x - h.lazyProduct(x) - b) - x).norm() / (1 + x.norm());
  }
};

/// Crosses low rank, skew parts, nearly linear maps, b = 0, repeated and dependent rows, zero multipliers and
/// mixed units. Unless it is `solvable`, a force pulls along an unbounded direction on which H is zero.
inline AffineCase affine_case(std::uint64_t seed, bool solvable) {
  using namespace svip::detail;
  svip::Rng rng(seed);
  const Index n = 2 + pick(rng, 14);
  const MatrixXd skew = gaussian(rng, n, n) * static_cast<double>(pick(rng, 2));
  const std::array curvatures{1.0, 1.0, 1e-4, 1e-9, 0.0};
  MatrixXd h = curvatures.at(static_cast<std::size_t>(pick(rng, 5))) *
               (outer(gaussian(rng, n, pick(rng, n + 1))) + skew - skew.transpose());
  VectorXd x = gaussian(rng, n);
  MatrixXd rows = gaussian(rng, pick(rng, 3 * n), n);
  if (rows.rows() > 2) rows.row(2) = rows.row(0) + 2 * rows.row(1);
  MatrixXd equalities = gaussian(rng, pick(rng, 2) * pick(rng, n), n);
  if (equalities.rows() > 2) equalities.row(2) = equalities.row(0) / 3 - equalities.row(1);
  VectorXd lower = VectorXd::Constant(n, -inf);
  if (!solvable) {
    h.row(0).setZero();
    h.col(0).setZero();
    equalities.col(0).setZero();
    rows.col(0) = -rows.col(0).cwiseAbs();
  }
  VectorXd normal = transposed_times<double>(equalities, gaussian(rng, equalities.rows()));
  VectorXd limits = times(rows, x);
  for (Index i = 0; i < rows.rows(); ++i) {
    const Index state = pick(rng, 3);  // slack, pressed or only touching
    if (state == 0) limits(i) += rng.uniform();
    if (state == 1) normal += rng.uniform() * rows.row(i).transpose();
  }
  for (Index j = 0; j < n; ++j) {
    if (pick(rng, 3) > 0) continue;
    lower(j) = x(j);
    normal(j) -= static_cast<double>(pick(rng, 2));
  }
  VectorXd b = -times(h, x) - normal;
  if (!solvable) b(0) = -1;
  if (solvable && pick(rng, 5) == 0) {  // a convex quadratic that is bounded below
    b.setZero();
    h = symmetric_part(h);
  }
  Set set = Set::box(lower, VectorXd::Constant(n, inf));
  set.add_inequalities(rows, limits).add_equalities(equalities, times(equalities, x));
  const double spread = static_cast<double>(2 * pick(rng, 3));
  return {h, b, set, (spread * gaussian(rng, n)).array().exp(), std::exp(2 * spread * rng.normal())};
}

}  // namespace test
