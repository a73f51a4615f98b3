// How many samples each stage takes.
#pragma once

#include <svip/automatic/run_context.hpp>

namespace svip::detail {

/// The size of the next stage; zero if there is none. `excess` is the widest interval over the width asked
/// for.
template <class T>
std::int64_t next_stage_size(const RunContext<T>& run, double excess) {
  // Stages double, until re-centring after one costs about 2%. Later they keep in proportion to the run, up
  // to a length that still leaves chances to save.
  constexpr std::int64_t long_stage = 128;  // times the held samples
  constexpr std::int64_t longest_stage = 4096;
  constexpr std::int64_t late_parts = 8;
  // Towards a width, a stage aims just past it, but is never so short that stopping would look at the noise.
  constexpr double overshoot = 0.01;
  constexpr double least_growth = 0.05;

  const std::int64_t drawn = run.state.drawn;
  if (excess < 1 || drawn >= run.options.samples || !run.has_data_left()) return 0;
  const std::int64_t held = run.batch.size();
  const std::int64_t longest =
      run.options.stage > 0
          ? run.options.stage
          : std::clamp(drawn / late_parts, long_stage * held, longest_stage * held) * run.pool.streams();
  const double growth = std::clamp(excess * excess - (1 - overshoot), least_growth, 1.0);
  return (std::min)({drawn, longest, static_cast<std::int64_t>(static_cast<double>(drawn) * growth) + 1,
                     run.options.samples - drawn});
}

}  // namespace svip::detail
