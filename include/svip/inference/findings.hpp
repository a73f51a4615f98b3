// The steps that all estimators share on the way from a run to a Result.
#pragma once

#include <svip/inference/summary.hpp>
#include <svip/solver/sda.hpp>

namespace svip::detail {

/// The exponents β of α_k ~ k^−β for which an estimator is proved: (lowest, 1).
struct ExponentRange {
  double lowest;
  const char* spelling;
};

/// β as the policy states it, or else the slope of log α between k and 2k.
template <class S>
double step_exponent(const S& step, std::int64_t k) {
  if constexpr (requires { step.exponent(); }) {
    return static_cast<double>(step.exponent());
  } else {
    const std::int64_t half = (std::max)(k / 2, std::int64_t{1});
    return std::log2(static_cast<double>(step(half)) / static_cast<double>(step(2 * half)));
  }
}

/// Checks that a step can serve an estimator of n variables that needs Jacobians.
template <class O>
EIGEN_ALWAYS_INLINE void require_jacobian(const Observation<O>& seen, Index n) {
  require_shape(seen.point, n, 1, "a point shown to this estimator");
  if (seen.jacobian == nullptr)
    fail("this estimator needs the Jacobian; an observer that wraps it must declare needs_jacobian");
}

/// Carries the solver's failure, or its failed steps, into the findings.
template <class T, class Solver>
void record_run(Findings<T>& found, const Solver& sda) {
  if (sda.status() != Status::ok) {
    found.mark_failed(sda.status(), sda.message());
  } else if (sda.failed_steps() > 0) {
    found.warnings.push_back(
        text(sda.failed_steps(), " failed steps were left out, which may bias the estimate."));
  }
}

/// Reads the face, the run's status and the warnings. The estimate starts as the last iterate.
template <class O, class S, class P>
auto begin_findings(const Sda<O, S, P>& sda, Index dimension, std::int64_t samples, const char* method,
                    ExponentRange range) {
  using T = Wide<typename O::Vector::Scalar>;
  if (sda.dimension() != dimension)
    fail("the estimator has ", dimension, " variables, but the solver has ", sda.dimension());
  if (samples > sda.steps())
    fail("the estimator saw ", samples, " steps, but this solver took only ", sda.steps());
  const auto face = sda.projection().face();
  Findings<T> found;
  found.method = method;
  found.samples = samples;
  found.estimate = face.point.template cast<T>();
  found.basis = face.basis.template cast<T>();
  const Index free = found.basis.cols();
  if (samples < free + 2) {
    found.mark_failed(Status::too_few_samples, text("the estimator saw ", samples, " samples, but ", free,
                                                    " free directions need at least ", free + 2,
                                                    ". Pass it to run() and take more steps."));
  }
  record_run(found, sda);
  if (!found.ok()) return found;
  if (const double beta = step_exponent(sda.step_policy(), sda.steps());
      !(beta > range.lowest && beta < 1 - 1e-9))
    found.warnings.push_back(text("the step exponent beta is ", beta,
                                  ", but this estimator is proved for beta in (", range.spelling, ", 1)."));
  if (const Index pinned = (found.basis.rowwise().squaredNorm().array() == 0).count(); pinned > 0)
    found.warnings.push_back(text("the active constraints pin ", pinned,
                                  " of the variables. Their intervals have zero width, which is right only "
                                  "if those constraints are active at the solution too."));
  return found;
}

/// Makes the estimate the average's projection onto the face, removing the early iterates' trace.
template <class T, class V>
void centre_on_face(Findings<T>& found, const V& average) {
  if (found.samples == 0 || !average.allFinite()) return;
  const Eigen::VectorX<T> along = found.basis.transpose() * Eigen::VectorX<T>(average - found.estimate);
  found.estimate += found.basis * along;
}

/// Zᵀ M Z.
template <class T>
Eigen::MatrixX<T> reduce(const Findings<T>& found, const Eigen::MatrixX<T>& matrix) {
  const Eigen::MatrixX<T> half = matrix * found.basis;
  return found.basis.transpose() * half;
}

/// L with L Lᵀ = M, for a semi-definite M, by Cholesky with diagonal pivots. A pivot that has shrunk
/// to rounding error, relative to its own first value, is zero.
template <class T>
Eigen::MatrixX<T> square_root(Eigen::MatrixX<T> matrix) {
  const Index n = matrix.rows();
  const Eigen::ArrayX<T> first = matrix.diagonal().array().max((std::numeric_limits<T>::min)());
  Eigen::MatrixX<T> root = Eigen::MatrixX<T>::Zero(n, n);
  for (Index j = 0, pivot = 0; j < n; ++j) {
    if ((matrix.diagonal().array() / first).maxCoeff(&pivot) <= 8 * static_cast<T>(n) * epsilon<T>) break;
    root.col(j) = matrix.col(pivot) / std::sqrt(matrix(pivot, pivot));
    matrix.noalias() -= root.col(j) * root.col(j).transpose();
  }
  return root;
}

/// Marks the findings as diverged if a moment overflowed. Returns whether they are still ok.
template <class T>
bool check_finite(Findings<T>& found, const Eigen::MatrixX<T>& moment) {
  if (found.ok() && !moment.allFinite())
    found.mark_failed(Status::diverged,
                      "the running moments overflowed. Take smaller steps, or rescale the problem.");
  return found.ok();
}

/// Sets the covariance to Z L Lᵀ Zᵀ.
template <class T>
void set_covariance(Findings<T>& found, const Eigen::MatrixX<T>& reduced_root) {
  found.candidates.assign(1, {found.estimate, found.basis * reduced_root, {}, {}});
  check_finite<T>(found, found.candidates.front().factor.rowwise().squaredNorm());
}

}  // namespace svip::detail
