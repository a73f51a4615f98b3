// The calls that a dense run within a budget keeps back, to check its answer and measure its outcomes.
#pragma once

#include <svip/newton/answer_check.hpp>
#include <svip/newton/dense/context.hpp>

namespace svip::detail {

/// Each look of the check is a pass over some held samples, and so is each slope of the outcomes.
template <class T>
std::int64_t calls_to_conclude(const DenseRun<T>& run) {
  constexpr std::int64_t traced_looks = 14;   // along one line
  constexpr std::int64_t few_lines = 5;       // that jumps give cause to look along
  constexpr std::int64_t traced_parts = 50;   // of the budget, for lines that the check must follow
  constexpr std::int64_t stepped_looks = 32;  // along a line that may cross the last step
  constexpr std::int64_t stepped_parts = 3;   // more samples would not narrow the intervals
  const std::int64_t n = run.dimension();
  const std::int64_t held = run.batch.size();
  const JacobianKind kind = run.state.history.kind;
  const bool jumps = kind == JacobianKind::long_chords;
  // At the estimate, and along two random lines. Sharp bends are the more often unforeseen.
  const std::int64_t glances = !jumps ? 8 : n > 1 ? 5 : 1;
  const std::int64_t lines = jumps ? (std::min)(n, few_lines) : n;
  const std::int64_t looks = glances + (run.state.history.bends ? traced_looks : 2) * lines +
                             (kind == JacobianKind::short_chords ? n + 1 : 0);
  const std::int64_t glance = jumps ? checking_samples(2 * run.tally.drawn)
                                    : run.batch.pilot(glance_samples / 4) * (run.batch.is_thrifty() ? 1 : 4);
  const Source<T>& source = run.problem.source;
  const std::int64_t measures = held * (source.has_outcomes ? 4 * n + 8 : source.has_loss ? 2 : 0);
  const std::int64_t gradient = source.has_loss && source.has_map ? 4 * n * run.batch.pilot(32) : 0;
  const std::int64_t traced = run.smooths_steps() ? (std::min)(stepped_looks * n * held * run.value_calls(),
                                                               run.budget.total() / stepped_parts)
                                                  : run.budget.total() / traced_parts;
  return looks * (std::min)(held, glance) * run.value_calls() + measures * run.measure_calls() + gradient +
         traced;
}

}  // namespace svip::detail
