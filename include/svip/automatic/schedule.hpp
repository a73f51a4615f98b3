// How many samples each stage takes.
#pragma once

#include <svip/run/method.hpp>

namespace svip::detail {

/// The size of the next stage; zero if there is none. It adds at most `most` samples if that is positive.
/// `excess` is the widest interval over the width asked for.
template <class T>
std::int64_t next_stage_size(const RunSetting<T>& run, const Method<T>& method, std::int64_t most,
                             double excess) {
  // Stages grow, until re-centring after one costs about 2%. Later they keep in proportion to the run, up
  // to a length that still leaves chances to save.
  constexpr std::int64_t long_stage = 128;  // times the held samples
  constexpr std::int64_t longest_stage = 4096;
  constexpr std::int64_t late_parts = 8;
  // Towards a width, a stage aims just past it, but is never so short that stopping would look at the noise.
  constexpr double overshoot = 0.01;
  constexpr double least_growth = 0.05;
  constexpr std::int64_t spare_parts = 3;   // SDA makes so much less of its samples than a stage does
  constexpr std::int64_t least_parts = 40;  // of the samples: fewer are not worth their re-centring

  const std::int64_t drawn = run.tally.drawn;
  if (excess < 1 || drawn >= run.request.samples || !run.has_data_left()) return 0;
  const std::int64_t held = run.batch.size();
  const std::int64_t longest =
      most > 0 ? most
               : std::clamp(drawn / late_parts, long_stage * held, longest_stage * held) * run.pool.streams();
  const double growth = std::clamp(excess * excess - (1 - overshoot), least_growth, method.stage_growth());
  const std::int64_t grain = run.tally.fresh_block > 1 ? run.tally.fresh_block * run.pool.streams() : 1;
  const std::int64_t worth = drawn - run.tally.spare + run.tally.spare / spare_parts;
  std::int64_t size =
      (std::min)(longest, static_cast<std::int64_t>(std::ceil(static_cast<double>(worth) * growth)));
  std::int64_t room = run.request.samples - drawn;
  if (run.budget.is_limited()) {
    const std::int64_t paid = (run.calls_left() - method.reserve()) / run.sample_calls();
    if (paid < (std::min)({drawn / least_parts + 1, size, room})) return 0;
    // A stage ends by itself when its calls do, so the last but one may as well be the last.
    if (most == 0 && !std::isfinite(excess) && paid < 2 * size) size = paid;
    room = (std::min)(room, paid);
  }
  return (std::min)((size + grain - 1) / grain, room / grain) * grain;
}

}  // namespace svip::detail
