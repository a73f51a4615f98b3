// What an estimator hands to a Result.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <svip/core/status.hpp>
#include <svip/geometry/face.hpp>
#include <svip/linalg/quantiles.hpp>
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
  cancelled,  ///< The caller cancelled it.
  time,       ///< It used all its time.
};

/// How much of the covariance an estimator keeps.
enum class Form {
  full,      ///< All of it, in O(n²) memory.
  diagonal,  ///< Only the variances, in O(n) memory: coordinates get intervals, but there are no regions.
};

namespace detail {

/// The estimate on one face.
template <class T>
struct Candidate {
  Vec<T> estimate;
  Mat<T> factor;  // covariance = factor · factorᵀ, so no variance can round below zero
  Vec<T> multipliers{};
  Vec<T> multiplier_errors{};
  T doubt = 0;     // by how many standard errors its worst slack or multiplier is negative
  Mat<T> edges{};  // for each inactive constraint within two standard errors, the unit noise that nears it
  Vec<T> room{};   // and its slack, in standard errors
};

/// What an estimator found; Result is its read-only view.
template <class T>
struct Findings {
  std::string method;
  std::int64_t samples = 0;
  std::int64_t oracle_calls = 0;
  Vec<T> estimate;
  Index free = 0;                        // the dimension of the estimate's face
  Form form = Form::full;                // if diagonal, the one factor is a column of standard errors
  std::vector<Candidate<T>> candidates;  // the estimate's own face first
  Law law;
  Status status = Status::ok;
  StopReason stop_reason = StopReason::budget;
  std::string message;
  std::vector<std::string> warnings;
  std::vector<std::string> names;  // of the variables, if they have any

  // Estimators that know the set also fill these.
  std::vector<std::pair<Constraint, ConstraintState>> constraints;
  Vec<T> lower;
  Vec<T> upper;
  Mat<T> response;      // Z G⁻¹ Zᵀ: how far a unit error in f moves the estimate
  Mat<T> slides;        // directions along which the solution is not unique
  Vec<T> slide_errors;  // the rounding error in each row of those
  std::function<T(const Vec<T>& c, T width)> largest_value;  // of cᵀx over the set
  std::function<T(const Vec<T>&)> statistic;                 // of the region, if the face is uncertain
  Index statistic_degrees = 0;

  [[nodiscard]] bool ok() const { return status == Status::ok; }
  /// Whether only the directions in `slides` are at fault.
  [[nodiscard]] bool usable() const { return ok() || (status == Status::unidentified && slides.size() > 0); }

  [[nodiscard]] std::string name(Index j) const {
    return names.empty() ? "x[" + std::to_string(j) + "]" : printable(names[static_cast<std::size_t>(j)]);
  }

  void mark_failed(Status why, std::string explanation) {
    status = why;
    message = std::move(explanation);
  }
};

/// Marks the findings as diverged if a moment overflowed. Returns whether they are still ok.
template <class T>
bool check_finite(Findings<T>& found, bool finite) {
  if (found.ok() && !finite)
    found.mark_failed(Status::diverged,
                      "the running moments overflowed. Take smaller steps, or rescale the problem.");
  return found.ok();
}

}  // namespace detail
}  // namespace svip
