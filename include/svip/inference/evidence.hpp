// The enumerations and names that a Result reports.
#pragma once

#include <string>
#include <svip/core/status.hpp>
#include <svip/geometry/face.hpp>
#include <vector>

namespace svip {

/// Names for summaries and messages. Each list is empty, or has a name for every one of its kind.
struct Names {
  std::vector<std::string> variables{};     ///< In place of x[0], x[1], …
  std::vector<std::string> outcomes{};      ///< Of the entries of the oracle's `outcomes`.
  std::vector<std::string> equalities{};    ///< Of the set's rows, in the order they were added.
  std::vector<std::string> inequalities{};  ///< Likewise.
};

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
