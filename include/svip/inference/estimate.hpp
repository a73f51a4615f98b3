// A Result from an estimator of your own.
#pragma once

#include <svip/inference/face_findings.hpp>

namespace svip {

/// An estimate that is about normal, and its covariance.
template <std::floating_point T = double>
struct Estimate {
  std::string method;              ///< The estimate and the estimator, in words.
  std::int64_t samples = 0;        ///< How many samples are behind it.
  Eigen::VectorX<T> point{};       ///< The estimate.
  Eigen::MatrixX<T> covariance{};  ///< Of the estimate itself: already divided by the number of samples.
  double degrees = std::numeric_limits<double>::infinity();  ///< Of the covariance, for Student's and
                                                             ///< Hotelling's quantiles.
  Status status = Status::ok;           ///< If it is not ok, the covariance may be left out.
  std::string message{};                ///< What went wrong.
  std::vector<std::string> warnings{};  ///< Reasons to doubt the stated coverage.
};

namespace detail {

/// Checks the estimate, and copies what does not depend on a face.
template <class T>
void record_estimate(Findings<Wide<T>>& found, const Estimate<T>& estimate) {
  found.pivot.noise_degrees = estimate.degrees;
  for (const std::string& warning : estimate.warnings) found.warnings.push_back(printable(warning));
  if (estimate.status != Status::ok) found.mark_failed(estimate.status, printable(estimate.message));
  if (!found.ok()) return;
  if (!(estimate.degrees > 0)) fail("an estimate needs degrees of freedom > 0, but has ", estimate.degrees);
  Region<T>(estimate.point, estimate.covariance, 0.5);  // checks sizes, finiteness and definiteness
}

}  // namespace detail

/// The intervals and regions of an estimate. Throws std::invalid_argument unless the covariance is finite,
/// positive semi-definite and of the point's size.
template <std::floating_point T>
Result<T> make_result(const Estimate<T>& estimate) {
  using Wide = detail::Wide<T>;
  detail::Findings<Wide> found;
  found.method = printable(estimate.method);
  found.samples = estimate.samples;
  found.estimate = estimate.point.template cast<Wide>();
  detail::record_estimate(found, estimate);
  if (!found.ok()) return Result<T>(std::move(found));
  const detail::Mat<Wide> factor = detail::square_root<Wide>(estimate.covariance.template cast<Wide>());
  for (Index j = 0; j < factor.cols(); ++j) found.free += factor.col(j).norm() > 0 ? 1 : 0;
  found.candidates.push_back({found.estimate, factor});
  return Result<T>(std::move(found));
}

/// The same for an observer of Sda. As with the library's own, the estimate and its covariance are restricted
/// to the last iterate's face, and a failure of the solver is that of the result.
template <Oracle O, StepPolicy S, ReportsFace P, std::floating_point T>
Result<T> make_result(const Sda<O, S, P>& sda, const Estimate<T>& estimate) {
  using Wide = detail::Wide<T>;
  detail::FaceFindings<Wide> found(sda, estimate.point.template cast<Wide>(), estimate.samples,
                                   printable(estimate.method).c_str(), detail::any_exponent);
  detail::record_estimate(found, estimate);
  if (found.ok()) found.set_covariance(estimate.covariance.template cast<Wide>());
  return Result<T>(std::move(found));
}

}  // namespace svip
