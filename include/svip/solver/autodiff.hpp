// Exact Jacobians for oracles whose map is a template on the scalar.
#pragma once

#include <svip/solver/evaluation.hpp>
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

  /// The oracle's loss, if it has one.
  typename Vector::Scalar loss(const Vector& x, const Sample& s) requires LossOracle<O> {
    return static_cast<typename Vector::Scalar>(oracle_.loss(x, s));
  }
  /// The oracle's outcomes, if it has any.
  Eigen::VectorXd outcomes(const Vector& x, const Sample& s) requires detail::HasOutcomes<O> {
    return oracle_.outcomes(x, s).template cast<double>();
  }

  /// The derivative of the map, from calls on dual numbers.
  void jacobian(const Vector& x, const Sample& s, detail::JacobianOf<O>& out) {
    using Slopes = std::conditional_t<in_strips, Strip, Vector>;
    using Dual = Eigen::AutoDiffScalar<Slopes>;
    const Index n = x.size();
    const Index width = in_strips ? Index{Strip::RowsAtCompileTime} : n;
    const Duals<Slopes> zeros = Duals<Slopes>::Constant(n, Dual(0, Slopes::Zero(width)));
    Duals<Slopes> point = zeros;
    Duals<Slopes> value;
    out.setZero(n, n);
    for (Index first = 0; first < n; first += width) {
      for (Index j = 0; j < n; ++j) {
        point(j).value() = x(j);
        for (Index k = 0; k < width; ++k) point(j).derivatives()(k) = j == first + k ? 1 : 0;
      }
      value = zeros;
      oracle_.map(std::as_const(point), s, value);
      detail::require_shape(value, n, 1, "the output of the oracle's map");
      for (Index i = 0; i < n; ++i)
        for (Index k = 0; k < (std::min)(value(i).derivatives().size(), n - first); ++k)
          out(i, first + k) = value(i).derivatives()(k);
    }
  }

 private:
  template <class Slopes>
  using Duals = Eigen::Matrix<Eigen::AutoDiffScalar<Slopes>, Vector::RowsAtCompileTime, 1>;

  /// With a dynamic size a constant has no derivatives at all, which Eigen mishandles in sums. A few at a
  /// time have a fixed size, and need no heap.
  using Strip = Eigen::Matrix<typename Vector::Scalar, 8, 1>;
  static constexpr bool in_strips =
      Vector::RowsAtCompileTime == Eigen::Dynamic &&
      requires(O & oracle, const Duals<Strip>& x, const Sample& s, Duals<Strip>& out) {
    oracle.map(x, s, out);
  };

  friend class detail::Archive;
  void transfer(detail::Archive& archive) requires(detail::Archive::knows<O>()) { archive(oracle_); }

  O oracle_;
};

namespace detail {

template <class O>
inline constexpr DrawState draw_state<AutoDiff<O>> =
    draw_state<O> == DrawState::none ? DrawState::unknown : draw_state<O>;

}  // namespace detail

}  // namespace svip
