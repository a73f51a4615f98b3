// How many samples are held, how many each stage takes, and how many share a Latin hypercube.
#pragma once

#include <svip/run/method.hpp>

namespace svip::detail {

/// The held samples that the calls pay for under Newton's method. They may take a third of
/// the calls, or all that the samples leave.
template <class T>
std::int64_t newton_held(const RunSetting<T>& run) {
  if (!run.budget.is_limited()) return unlimited;
  const auto calls = static_cast<double>(run.budget.total());
  const auto value = static_cast<double>(run.value_calls());
  const double samples = (std::min)(static_cast<double>(run.request.samples), calls / value);
  // Each doubling of the samples is a stage, which costs them about half as much again.
  const double solutions = 1 + std::log2((std::max)(samples / default_warm_up, 1.0)) / 2;
  return std::llround((std::max)(calls / 3, calls - samples * value) /
                      (solutions * static_cast<double>(run.newton_price())));
}

/// The samples of one Latin hypercube, if so many are to fill at least `blocks`, equally in each stream.
inline Index block_of(std::int64_t samples, Index blocks, Index streams) {
  constexpr Index longest =
      256;  // beyond which a block gains little, and what is left over of one costs more
  const Index most = std::clamp<Index>(samples / (std::max)(blocks, streams), 1, longest);
  Index best = most;
  for (Index block = most; 4 * block >= 3 * most; --block)
    if (samples % (block * streams) < samples % (best * streams)) best = block;
  return best;
}

/// Student's quantile on so many blocks is 4% above the normal one. A region needs more than its dimension.
inline Index blocks_for(Index n, bool has_loss) {
  constexpr Index usual = 32;
  constexpr Index most_variables = 100;  // beyond which a region would cost the intervals most of their gain
  return n > (has_loss ? most_stepped_variables : most_variables) ? usual : (std::max)(usual, 2 * n + 8);
}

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
  constexpr std::int64_t spare_loss = 2;    // thirds: SDA makes less of its samples than a stage does
  constexpr std::int64_t least_parts = 40;  // of the samples: fewer are not worth their re-centring

  const std::int64_t drawn = run.tally.drawn;
  if (excess < 1 || drawn >= run.request.samples || !run.has_data_left()) return 0;
  const std::int64_t held = run.batch.size();
  const std::int64_t longest =
      most > 0 ? most
               : std::clamp(drawn / late_parts, long_stage * held, longest_stage * held) * run.pool.streams();
  const double growth = std::clamp(excess * excess - (1 - overshoot), least_growth, method.stage_growth());
  const std::int64_t grain = run.tally.fresh_block > 1 ? run.tally.fresh_block * run.pool.streams() : 1;
  std::int64_t size = (std::min)(
      longest, static_cast<std::int64_t>(
                   std::ceil(static_cast<double>(drawn - spare_loss * run.tally.spare / 3) * growth)));
  std::int64_t room = run.request.samples - drawn;
  if (run.budget.is_limited()) {
    const std::int64_t paid = (run.calls_left() - method.reserve()) / run.sample_calls();
    if (paid < (std::min)({drawn / least_parts + 1, size, room})) return 0;
    // A stage ends by itself when its calls do, so the last but one may as well be the last.
    if (most == 0 && !(excess < infinity<double>)&&paid < 2 * size) size = paid;
    room = (std::min)(room, paid);
  }
  return (std::min)((size + grain - 1) / grain, room / grain) * grain;
}

}  // namespace svip::detail
