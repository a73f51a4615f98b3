// The front door for stochastic programs: the least expected loss, and where it lies.
#pragma once

#include <svip/differences/loss_differences.hpp>
#include <svip/solve.hpp>

namespace svip {
namespace detail {

/// The oracle must outlive the problem. Without `Copies` it serves one stream only.
template <bool Copies, class O, class T, class X>
Problem<Wide<typename O::Vector::Scalar>> program_of(O& oracle, const Polyhedron<T>& set, const X& start) {
  if constexpr (Oracle<O> || requires { &O::map; }) static_assert(explain_oracle<O>());
  auto problem = problem_from(source_of<Copies, true>(oracle), oracle, set, start);
  problem.measure_outcomes = measure_outcomes;
  if constexpr (!Oracle<O> && !LossWritesGradient<O>)
    problem.source = with_differenced_loss(problem.source, problem.set);
  return problem;
}

}  // namespace detail

/// Finds the x in the set with the least E[loss(x, ξ)], and says how far off it and that least value may be.
///
///     const auto fit = svip::minimise(oracle, set, {.samples = 100000, .seed = 1});
///     if (fit.ok()) std::cout << fit.optimal_value().upper;
///
/// It is solve for the gradient of the loss, with the same options. The gradient is the oracle's `map`, or
/// what `loss(x, sample, gradient)` writes, and otherwise comes from differences inside the set. The loss may
/// have kinks, where any subgradient will do, but no jumps. The minimum is a local one, and a stationary
/// point that is none is refused. Kinks that many samples share, as in a two-stage linear program, allow up
/// to 500 variables, which above 40 have no intervals of their own.
template <LossOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
Result<typename O::Vector::Scalar> minimise(O oracle, const Polyhedron<T>& set, const Options& options,
                                            const X& start = X()) {
  return Result<typename O::Vector::Scalar>(
      detail::run_problem(detail::program_of<detail::is_copyable<O>()>(oracle, set, start), options));
}

/// The same with the default options, under which the oracle is never copied.
template <LossOracle O, std::floating_point T>
Result<typename O::Vector::Scalar> minimise(O oracle, const Polyhedron<T>& set) {
  return Result<typename O::Vector::Scalar>(
      detail::run_problem(detail::program_of<false>(oracle, set, Eigen::VectorX<T>()), {}));
}

}  // namespace svip
