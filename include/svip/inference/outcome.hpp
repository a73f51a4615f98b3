// Intervals for the mean of a quantity at the solution.
#pragma once

#include <svip/inference/faces/hull.hpp>

namespace svip::detail {

inline constexpr const char* pending_outcomes =
    "outcomes and the optimal value are measured at the end of a run, which this one has not reached. Resume "
    "it to have them.";

inline std::string differs_between_solutions(const std::string& name) {
  return name + " differs between the solutions, of which there are many.";
}

inline std::string not_finite(const std::string& name) {
  return name + " is not finite on some sample, at or near the solution.";
}

/// The hull over the plausible faces, widened as the solution's own intervals are.
template <class T>
Interval<T> outcome_interval(const Findings<T>& found, const Outcome<T>& outcome, double level) {
  const Interval<T> span =
      allowing_for(outcome.bias, hull(found, level, [&](const Candidate<T>& face) {
                     return outcome.faces[static_cast<std::size_t>(&face - found.candidates.data())];
                   }));
  if (found.spread == Spread::spans) return widened(span, outcome.span, level);
  // Along a ray the loss may fall for ever.
  if (outcome.gradient.size() == 0)
    return with_rays(found, level, span, [](const Vec<T>& /*ray*/) { return -1; });
  return widened_along(found, outcome.gradient, outcome.estimate(), span, level);
}

}  // namespace svip::detail
