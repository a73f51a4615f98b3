// What a result says of the samples that were dropped, and of the calls that were lacking.
#pragma once

#include <svip/run/method.hpp>

namespace svip::detail {

template <class T>
SVIP_COLD void explain_failures(Findings<T>& found, const RunSetting<T>& run) {
  const std::int64_t dropped = run.pool.failures();
  if (dropped == 0) return;
  if (found.status != Status::non_finite_sample) {
    found.warnings.push_back(text("F was not finite on ", dropped,
                                  " of the samples, which were dropped. The result is for the samples that "
                                  "worked, and is biased if those differ from the others."));
  } else if (dropped >= run.request.failures) {
    found.message = too_many_failures(run.request.failures).message;
  }
}

/// Says how many calls a run needs that has failed with few, or has had to smooth over steps. `seconds` is
/// its limit of time.
template <class T>
SVIP_COLD void explain_budget(Findings<T>& found, const RunSetting<T>& run, const Method<T>& method,
                              double seconds) {
  constexpr std::int64_t least_growth = 3;  // over a budget that has failed
  const CallBudget& budget = run.budget;
  if (!budget.is_limited() || found.stop_reason == StopReason::cancelled ||
      found.status == Status::non_finite_sample)
    return;
  const bool needs_cuts = method.rests_on_held() || (method.smooths_steps() && run.may_cut());
  // The way to the staircase takes up to a third.
  const std::int64_t enough =
      needs_cuts ? 3 * run.calls_for_cuts() / 2 : method.held_price() * fewest_differenced(run.dimension());
  const auto about = [&](std::int64_t calls) {
    const double time = std::ceil(seconds * static_cast<double>(calls) / static_cast<double>(budget.total()));
    return text("about ", calls, " calls", budget.is_set_by_time() ? text(", or ", time, " seconds") : "",
                '.');
  };
  if (found.usable()) {
    if (needs_cuts && method.smooths_steps() && !found.warnings.empty() && enough > budget.total())
      found.warnings.push_back("a new run would resolve the steps of F with " + about(enough));
    return;
  }
  const std::string needed = about((std::max)(enough, least_growth * budget.total()));
  if (found.status == Status::stopped || method.smooths_steps()) {
    found.mark_failed(
        Status::stopped,
        text(method.smooths_steps() ? "the mean of F has steps, as with whole-number data, and the " : "the ",
             found.stop_reason == StopReason::time ? "time" : "calls",
             " ran out before there were intervals, so the estimate is only the best point so far. This "
             "problem needs ",
             needed));
  } else if (run.batch.is_thrifty()) {
    found.message += " That may be for want of calls: try " + needed;
  }
}

}  // namespace svip::detail
