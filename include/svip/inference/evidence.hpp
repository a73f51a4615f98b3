// What an estimator hands to a Result.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <svip/core/status.hpp>
#include <svip/geometry/face.hpp>
#include <utility>
#include <vector>

namespace svip {

/// Whether a constraint holds with equality at the solution.
enum class ConstraintState {
  inactive,   ///< Its slack is over two standard errors.
  active,     ///< Its multiplier is over two standard errors, or such constraints imply it.
  uncertain,  ///< The samples cannot tell.
};

/// Why a run that did not fail ended.
enum class StopReason {
  budget,     ///< It used all its samples.
  precision,  ///< Every interval became narrower than asked.
};

namespace detail {

/// The estimate on one face.
template <class T>
struct Candidate {
  Eigen::VectorX<T> estimate;
  Eigen::MatrixX<T> factor;  // covariance = factor · factorᵀ, so no variance can round below zero
  Eigen::VectorX<T> multipliers;
  Eigen::VectorX<T> multiplier_errors;
  T doubt = 0;  // by how many standard errors its worst slack or multiplier is negative
};

/// What an estimator found; Result is its read-only view.
template <class T>
struct Findings {
  std::string method;
  std::int64_t samples = 0;
  Eigen::VectorX<T> estimate;
  Eigen::MatrixX<T> basis;
  std::vector<Candidate<T>> candidates;     // the estimate's own face first
  double noise_degrees = infinity<double>;  // of the covariance estimate, for Student and Hotelling quantiles
  Status status = Status::ok;
  StopReason stop_reason = StopReason::budget;
  std::string message;
  std::vector<std::string> warnings;

  // Estimators that know the set also fill these.
  std::vector<std::pair<Constraint, ConstraintState>> constraints;
  Eigen::VectorX<T> lower;
  Eigen::VectorX<T> upper;
  std::function<T(const Eigen::VectorX<T>& c, T width)> largest_value;  // of cᵀx over the set
  std::function<T(const Eigen::VectorX<T>&)> statistic;  // of the region, if the face is uncertain
  Index statistic_degrees = 0;

  [[nodiscard]] bool ok() const { return status == Status::ok; }

  void mark_failed(Status why, std::string explanation) {
    status = why;
    message = std::move(explanation);
  }
};

}  // namespace detail
}  // namespace svip
