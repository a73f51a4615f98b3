// How many samples each stage takes.
#pragma once

#include <svip/run/setting.hpp>

namespace svip::detail {

/// The size of the next stage; zero if there is none. It adds at most `most_growth` times the samples so far,
/// and `most` of them if that is positive. `excess` is the widest interval over the width asked for.
template <class T>
std::int64_t next_stage_size(const RunSetting<T>& run, std::int64_t most, double most_growth, double excess) {
  // Stages grow, until re-centring after one costs about 2%. Later they keep in proportion to the run, up
  // to a length that still leaves chances to save.
  constexpr std::int64_t long_stage = 128;  // times the held samples
  constexpr std::int64_t longest_stage = 4096;
  constexpr std::int64_t late_parts = 8;
  // Towards a width, a stage aims just past it, but is never so short that stopping would look at the noise.
  constexpr double overshoot = 0.01;
  constexpr double least_growth = 0.05;

  const std::int64_t drawn = run.tally.drawn;
  if (excess < 1 || drawn >= run.request.samples || !run.has_data_left()) return 0;
  const std::int64_t held = run.batch.size();
  const std::int64_t longest =
      most > 0 ? most
               : std::clamp(drawn / late_parts, long_stage * held, longest_stage * held) * run.pool.streams();
  const double growth = std::clamp(excess * excess - (1 - overshoot), least_growth, most_growth);
  return (std::min)({longest, static_cast<std::int64_t>(std::ceil(static_cast<double>(drawn) * growth)),
                     run.request.samples - drawn});
}

}  // namespace svip::detail
