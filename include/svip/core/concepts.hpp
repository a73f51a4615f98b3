// The policies that Sda is composed of.
#pragma once

#include <cstdint>
#include <svip/core/random.hpp>
#include <svip/core/resampling.hpp>
#include <svip/core/types.hpp>

namespace svip {

template <std::floating_point T>
class JacobianTerms;

namespace detail {

template <class O>
using JacobianOf =
    Eigen::Matrix<typename O::Vector::Scalar, O::Vector::RowsAtCompileTime, O::Vector::RowsAtCompileTime>;

template <class O>
concept ReturnsSample = requires(O& oracle, Rng& rng) {
  { oracle.sample(rng) } -> std::convertible_to<typename O::Sample>;
};

template <class O>
concept FillsSample = std::default_initializable<typename O::Sample> &&
    requires(O& oracle, Rng& rng, typename O::Sample& sample) {
  oracle.sample(rng, sample);
};

// An `out` taken by value or as const would lose the result silently.
template <class O>
concept MapsByValue = requires {
  &O::map;
}
&&requires(O& oracle, const typename O::Vector& x, const typename O::Sample& sample) {
  oracle.map(x, sample, x);
};

template <class O>
concept JacobianByValue = requires {
  &O::jacobian;
}
&&requires(O& oracle, const typename O::Vector& x, const typename O::Sample& sample,
           const JacobianOf<O>& out) {
  oracle.jacobian(x, sample, out);
};

template <class O>
concept WritesJacobian =
    !JacobianByValue<O> &&
    requires(O & oracle, const typename O::Vector& x, const typename O::Sample& sample, JacobianOf<O>& out) {
  oracle.jacobian(x, sample, out);
};

template <class O>
concept AddsJacobian = requires(O& oracle, const typename O::Vector& x, const typename O::Sample& sample,
                                JacobianTerms<typename O::Vector::Scalar>& terms) {
  oracle.add_jacobian(x, sample, terms);
};

template <class O>
concept HasOutcomes = requires(O& oracle, const typename O::Vector& x, const typename O::Sample& sample) {
  oracle.outcomes(x, sample).template cast<double>().eval();
};

template <class O>
concept ReturnsLoss = requires(O& oracle, const typename O::Vector& x, const typename O::Sample& sample) {
  { oracle.loss(x, sample) } -> std::convertible_to<double>;
};

// A gradient taken by value or as const would be lost.
template <class O>
concept LossWritesGradient = requires(O& oracle, const typename O::Vector& x,
                                      const typename O::Sample& sample, typename O::Vector& gradient) {
  { oracle.loss(x, sample, gradient) } -> std::convertible_to<double>;
}
&&!requires(O & oracle, const typename O::Vector& x, const typename O::Sample& sample) {
  oracle.loss(x, sample, x);
};

template <class O>
concept NamesJacobian = requires {
  &O::jacobian;
}
|| requires { &O::add_jacobian; };

}  // namespace detail

/// Evaluates F. Has the types `Vector` and `Sample`, and `map(x, sample, out)`, which writes every
/// entry of F(x, ξ) to the already sized `out`. That is enough for Sda::feed.
template <class O>
concept Oracle = RealVector<typename O::Vector> && !detail::MapsByValue<O> &&
                 requires(O & oracle, const typename O::Vector& x, const typename O::Sample& sample,
                          typename O::Vector& out) {
  oracle.map(x, sample, out);
};

/// An Oracle that also draws ξ: by `Sample sample(Rng&)`, or by `void sample(Rng&, Sample&)`, which
/// refills one object and is preferred when both exist.
template <class O>
concept SamplingOracle = Oracle<O> &&(detail::FillsSample<O> || detail::ReturnsSample<O>);

/// Draws ξ as a SamplingOracle does, and has a real `loss(x, sample)`. A `map`, if it has one, is the
/// gradient. In place of both it may have `loss(x, sample, gradient)`, which also writes that.
template <class O>
concept LossOracle = RealVector<typename O::Vector> &&
    (detail::FillsSample<O> || detail::ReturnsSample<O>)&&(detail::ReturnsLoss<O> ||
                                                           detail::LossWritesGradient<O>);

/// An Oracle with `jacobian(x, sample, out)`, where out(i, j) = ∂F_i/∂x_j. `out` starts as zero and
/// keeps its contents between calls, so entries that are always zero need not be written.
/// Or one with `add_jacobian(x, sample, terms)`, which adds sparse and low-rank terms to a JacobianTerms.
template <class O>
concept DifferentiableOracle = Oracle<O> &&(detail::WritesJacobian<O> || detail::AddsJacobian<O>);

/// `step(k)` is the positive step α_k, for k = 1, 2, … An optional `exponent()` gives the β of
/// α_k ~ k^−β; without it, estimators measure β from the steps.
template <class S>
concept StepPolicy = requires(const S& step, std::int64_t k) {
  { step(k) } -> std::convertible_to<double>;
};

/// `project(y)` is the nearest point of a closed convex set in `dimension()` variables. An optional
/// `project(y, x)` writes it to x instead.
template <class P, class Vector>
concept ProjectionPolicy = requires(P& projection, const Vector& y) {
  { projection.dimension() } -> std::convertible_to<Index>;
  { projection.project(y) } -> std::convertible_to<Vector>;
};

/// A projection whose `face()` describes the last projected point, as a Face does. Inference needs it.
template <class P>
concept ReportsFace = requires(const P& projection) {
  projection.face().point;
  projection.face().basis;
};

}  // namespace svip
