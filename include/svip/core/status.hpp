// How a run or an inference ended.
#pragma once

#include <ostream>
#include <string_view>

namespace svip {

/// The outcome of a run or an inference. Every value but `ok` comes with a message.
enum class Status {
  ok,                 ///< Nothing went wrong.
  non_finite_sample,  ///< The oracle returned NaN or infinity.
  diverged,           ///< The iterates or their moments overflowed.
  too_few_samples,    ///< There are not enough samples to estimate a covariance.
  unidentified,       ///< The Jacobian is singular on the face: the solution is not unique.
  not_monotone,       ///< The Jacobian on the face has an eigenvalue whose real part is not positive.
  no_solution,        ///< No solution was found; there may be none.
  stopped,            ///< The run was cancelled, or ran out of time, before it had a solution.
};

/// The status in words.
constexpr std::string_view to_string(Status status) {
  switch (status) {
    case Status::ok: return "ok";
    case Status::non_finite_sample: return "non-finite sample";
    case Status::diverged: return "diverged";
    case Status::too_few_samples: return "too few samples";
    case Status::unidentified: return "unidentified";
    case Status::not_monotone: return "not monotone";
    case Status::no_solution: return "no solution";
    case Status::stopped: return "stopped";
  }
  return "unknown";
}

/// Prints the status in words.
inline std::ostream& operator<<(std::ostream& out, Status status) { return out << to_string(status); }

}  // namespace svip
