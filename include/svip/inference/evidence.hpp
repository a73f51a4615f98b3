// The enumerations that a Result reports.
#pragma once

#include <svip/core/status.hpp>
#include <svip/geometry/face.hpp>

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

}  // namespace svip
