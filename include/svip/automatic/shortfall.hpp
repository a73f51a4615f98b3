// What a result says of the samples that were dropped, and of the calls that were lacking.
#pragma once

#include <svip/differences/chord_rule.hpp>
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

/// Says how many calls a run needs that has failed with few. `seconds` is its limit of time.
template <class T>
SVIP_COLD void explain_budget(Findings<T>& found, const RunSetting<T>& run, const Method<T>& method,
                              double seconds) {
  constexpr std::int64_t least_growth = 3;  // over a budget that has failed
  const CallBudget& budget = run.budget;
  const bool ran_out = found.status == Status::stopped && found.stop_reason != StopReason::cancelled;
  const bool is_doubtful =
      run.batch.is_thrifty() && found.status != Status::stopped && found.status != Status::non_finite_sample;
  if (found.usable() || !budget.is_limited() || !(ran_out || is_doubtful)) return;
  const std::int64_t needed =
      (std::max)(method.held_price() * fewest_differenced(run.dimension()), least_growth * budget.total());
  if (ran_out)
    found.message =
        text("the ", found.stop_reason == StopReason::time ? "time" : "calls",
             " ran out before there were intervals, so the estimate is only the best point so far.");
  found.message += text(ran_out ? " This problem needs" : " That may be for want of calls: try", " about ",
                        needed, " calls");
  if (budget.is_set_by_time())
    found.message +=
        text(", or ", std::ceil(seconds * static_cast<double>(needed) / static_cast<double>(budget.total())),
             " seconds");
  found.message += '.';
}

}  // namespace svip::detail
