// The front door: a solution with confidence regions, and nothing to tune.
#pragma once

#include <svip/newton/dense/outcome_inference.hpp>
#include <svip/newton/sparse/method.hpp>
#include <svip/solver/evaluation.hpp>
// The rest comes second, so that an error about an oracle is not preceded by a long chain of includes.
#include <svip/automatic/run.hpp>
#include <svip/inference/summary.hpp>
#include <svip/sampling/copyable.hpp>
#include <svip/sampling/oracle_sampler.hpp>

namespace svip {
namespace detail {

template <class W, class O, class T, class X>
Problem<W> problem_from(Source<W> source, O& oracle, const Polyhedron<T>& set, const X& start) {
  const Index n = checked_dimension<typename O::Vector>(set.dimension());
  if (start.size() != 0) require_finite_vector(start, n, "the start point");
  Problem<W> problem{std::move(source), widened<W>(set),
                     start.size() != 0 ? Vec<W>(start.template cast<W>()) : Vec<W>(Vec<W>::Zero(n))};
  if constexpr (requires { oracle.resampling(); }) problem.table = oracle.resampling();
  if constexpr (HasOutcomes<O>) problem.measure_outcomes = measure_outcomes;
  // A vector of fixed size is small, so its programs need not compile sparse algebra.
  if constexpr (O::Vector::RowsAtCompileTime == Eigen::Dynamic) problem.make_sparse = make_sparse_newton;
  return problem;
}

template <class T>
Findings<T> run_problem(const Problem<T>& problem, const Options& options, const Network& network = {}) {
  const auto require_names = [](const std::vector<std::string>& names, Index count, const char* what) {
    if (!names.empty() && std::ssize(names) != count)
      fail("there are ", names.size(), " names for ", count, ' ', what);
  };
  require_names(options.names.variables, problem.set.dimension(), "variables");
  require_names(options.names.equalities, problem.set.equality_values().size(), "equalities");
  require_names(options.names.inequalities, problem.set.inequality_limits().size(), "inequalities");
  return run_automatic(problem, options, network);
}

/// The oracle must outlive the problem. Without `Copies` it serves one stream only.
template <bool Copies, class O, class T, class X>
Problem<Wide<typename O::Vector::Scalar>> problem_of(O& oracle, const Polyhedron<T>& set, const X& start) {
  static_assert(explain_oracle<O>());
  return problem_from(source_of<Copies, false>(oracle), oracle, set, start);
}

}  // namespace detail

/// Finds x in the set with (y − x)ᵀ E[F(x, ξ)] ≥ 0 for every y in it, and says how far off it may be.
///
///     const auto fit = svip::solve(oracle, set, {.samples = 100000, .seed = 1});
///     if (fit.ok()) std::cout << fit.interval(0).lower;
///
/// It holds the first samples, and solves them by Newton's method from the projection of `start` or of zero.
/// The others stream through SDA into a linear model of E[F], whose solution is the estimate and whose slope
/// and noise give the intervals. Without a Jacobian it takes differences, and it notices jumps. If the oracle
/// has `outcomes(x, sample)`, their means at the solution get intervals too.
///
/// The oracle is evaluated only inside the set, and several times on some samples, so a Sample must stay
/// valid after later draws. Wrong arguments and mistakes in the oracle throw; a run that goes wrong gives a
/// Result that is not ok(). From 450 variables on it uses sparse algebra where that pays, and above 5,000 or
/// with Options::sparse always. Time and memory then grow as the non-zeros of the Jacobian do. Otherwise
/// variables times constraint rows may be at most 10⁸.
template <SamplingOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
Result<typename O::Vector::Scalar> solve(O oracle, const Polyhedron<T>& set, const Options& options,
                                         const X& start = X()) {
  return Result<typename O::Vector::Scalar>(
      detail::run_problem(detail::problem_of<detail::is_copyable<O>()>(oracle, set, start), options));
}

/// The same with the default options, under which the oracle is never copied.
template <SamplingOracle O, std::floating_point T>
Result<typename O::Vector::Scalar> solve(O oracle, const Polyhedron<T>& set) {
  return Result<typename O::Vector::Scalar>(
      detail::run_problem(detail::problem_of<false>(oracle, set, Eigen::VectorX<T>()), {}));
}

/// Does not compile, and names the member that the oracle lacks.
template <class O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
requires(!SamplingOracle<O>) Result<T> solve(O /*oracle*/, const Polyhedron<T>& /*set*/,
                                             const Options& /*options*/ = {}, const X& /*start*/ = X()) {
  static_assert(detail::explain_oracle<O>());
  return Result<T>({});
}

}  // namespace svip
