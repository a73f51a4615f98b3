// Whether an oracle's map is the gradient of its loss.
#pragma once

#include <svip/newton/dense/outcome_slopes.hpp>

namespace svip::detail {

/// Compares the two sample by sample on short parts of the chords. Any subgradient lies between the slopes of
/// the two halves, and a mistake upsets most samples.
template <class T>
SVIP_COLD void check_gradient(DenseRun<T>& run, const Stencil<T>& stencil, Findings<T>& found) {
  constexpr T tolerance = T{0.1};  // of the change
  const std::int64_t samples = run.batch.pilot(32);
  const Vec<T>& x = stencil.centre();
  const auto count_misses = [&](Stream<T>& stream) {
    SumReport<T> misses{Mat<T>::Zero(std::ssize(stencil.chords()), 1),
                        (std::min)(stream.held(), stream.share(samples))};
    Mat<T> map = stream.make_values(misses.count);
    for (Index k = 0; k < misses.sum.rows(); ++k) {
      const Chord<T> chord = shortened(stencil.chords()[static_cast<std::size_t>(k)], x);
      const Vec<T> middle = midpoint(chord.high, chord.low);
      const Vec<T> high = stream.losses(0, misses.count, chord.high);
      const Vec<T> low = stream.losses(0, misses.count, chord.low);
      const Vec<T> bends = high + low - 2 * stream.losses(0, misses.count, middle);
      stream.evaluate(0, misses.count, middle, map);
      for (Index i = 0; i < misses.count; ++i) {
        const T predicted = map.col(i).head(x.size()).dot(chord.high - chord.low);
        if (std::abs(high(i) - low(i) - predicted) > tolerance * std::abs(predicted) + std::abs(bends(i)) +
                                                         flat_rounding(run.precision()) * std::abs(high(i)))
          misses.sum(k, 0) += 1;
      }
    }
    return misses;
  };
  if ((run.pool.template merged<SumReport<T>>(count_misses).mean().array() > T{0.5}).any())
    found.warnings.emplace_back(
        "the oracle's map is not the gradient of its loss, so the estimate may be no minimum. Correct the "
        "map, or remove it.");
}

}  // namespace svip::detail
