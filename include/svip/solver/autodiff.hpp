// Exact Jacobians for oracles whose map is a template on the scalar.
#pragma once

#include <svip/core/archive.hpp>
#include <svip/core/concepts.hpp>
#include <unsupported/Eigen/AutoDiff>
#include <utility>

namespace svip {

/// Gives an oracle a Jacobian, by forward automatic differentiation. Its `map` must also accept vectors of
/// Eigen::AutoDiffScalar, and call functions such as `exp` unqualified, after `using std::exp`.
template <Oracle O>
class AutoDiff {
 public:
  using Vector = typename O::Vector;  ///< The oracle's.
  using Sample = typename O::Sample;  ///< The oracle's.

  /// Owns the oracle.
  explicit AutoDiff(O oracle) : oracle_(std::move(oracle)) {}

  /// Draws as the oracle does.
  Sample sample(Rng& rng) requires detail::ReturnsSample<O> { return oracle_.sample(rng); }
  /// Refills as the oracle does.
  void sample(Rng& rng, Sample& out) requires detail::FillsSample<O> { oracle_.sample(rng, out); }
  /// The oracle's map on plain numbers.
  void map(const Vector& x, const Sample& s, Vector& out) { oracle_.map(x, s, out); }

  /// The derivative of the map, from one call on dual numbers.
  void jacobian(const Vector& x, const Sample& s, detail::JacobianOf<O>& out) {
    using Dual = Eigen::AutoDiffScalar<Vector>;
    using Duals = Eigen::Matrix<Dual, Vector::RowsAtCompileTime, 1>;
    const Index n = x.size();
    Duals point = Duals::Constant(n, Dual(0, Vector::Zero(n)));
    Duals value = point;
    for (Index j = 0; j < n; ++j) point(j) = Dual(x(j), Vector::Unit(n, j));
    oracle_.map(std::as_const(point), s, value);
    detail::require_shape(value, n, 1, "the output of the oracle's map");
    out.setZero();
    for (Index i = 0; i < n; ++i)  // a constant has no derivatives
      if (value(i).derivatives().size() == n) out.row(i) = value(i).derivatives().transpose();
  }

 private:
  friend class detail::Archive;
  void transfer(detail::Archive& archive) requires(detail::Archive::knows<O>()) { archive(oracle_); }

  O oracle_;
};

}  // namespace svip
