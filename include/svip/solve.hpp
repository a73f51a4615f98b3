// The front door: a solution with confidence regions, and nothing to tune.
#pragma once

#include <svip/solver/evaluation.hpp>
// The rest comes second, so that an error about an oracle is not preceded by a long chain of includes.
#include <svip/automatic/run.hpp>
#include <svip/inference/summary.hpp>

namespace svip {
namespace detail {

template <class O, class T, class X>
Result<typename O::Vector::Scalar> solve_on(const Network& network, O& oracle, const Polyhedron<T>& set,
                                            const Options& options, const X& start) {
  using Scalar = typename O::Vector::Scalar;
  using W = Wide<Scalar>;
  static_assert(explain_oracle<O>());
  const Index n = dense_dimension(checked_dimension<typename O::Vector>(set.dimension()), "solve");
  if (start.size() != 0) require_finite_vector(start, n, "the start point");
  const Vec<W> first = start.size() != 0 ? Vec<W>(start.template cast<W>()) : Vec<W>(Vec<W>::Zero(n));
  return Result<Scalar>(run_automatic<W>(source_of(oracle), widened<W>(set), options, first, network));
}

}  // namespace detail

/// Solves the variational inequality of E[F] over the set, from the projection of `start` or of zero.
/// Without a Jacobian it takes differences, and it notices jumps. The oracle is evaluated only inside the
/// set, and several times on some samples, so a Sample must stay valid after later draws. Wrong arguments
/// throw; a run that goes wrong gives a Result that is not ok(). At most 5,000 variables.
template <SamplingOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
Result<typename O::Vector::Scalar> solve(O oracle, const Polyhedron<T>& set, const Options& options = {},
                                         const X& start = X()) {
  return detail::solve_on({}, oracle, set, options, start);
}

/// Does not compile, and names the member that the oracle lacks.
template <class O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
requires(!SamplingOracle<O>) Result<T> solve(O /*oracle*/, const Polyhedron<T>& /*set*/,
                                             const Options& /*options*/ = {}, const X& /*start*/ = X()) {
  static_assert(detail::explain_oracle<O>());
  return Result<T>({});
}

}  // namespace svip
