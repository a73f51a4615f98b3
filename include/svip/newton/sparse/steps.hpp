// Steps in the mean of F, among thousands of variables: those of one colour close in on their jumps together.
#pragma once

#include <svip/newton/sparse/slopes.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

/// Halves each variable's part of the chord, towards the larger change in its own entries of F.
template <class T>
SVIP_COLD Chord<T> close_in_on_jumps(const SparseRun<T>& run, Chord<T> chord, Index colour,
                                     const Vec<T>& weights) {
  constexpr T few = 64;  // samples, of which some jump on a long chord
  const Sparsity& pattern = run.state.pattern;
  const auto mean_at = [&](const Vec<T>& x) { return run.batch.mean_at(x, run.samples_to_see(few)); };
  Vec<T> above = mean_at(chord.high);
  Vec<T> below = mean_at(chord.low);
  for (int halving = 0; halving < halvings_to_a_point; ++halving) {
    const Vec<T> middle = midpoint(chord.high, chord.low);
    const Vec<T> between = mean_at(middle);
    Vec<T> lead = Vec<T>::Zero(middle.size());  // of the upper half
    pattern.for_each_entry(colour, [&](Index i, Index j) {
      lead(j) += weights(i) * (std::abs(above(i) - between(i)) - std::abs(between(i) - below(i)));
    });
    pattern.for_each_entry(colour, [&](Index i, Index j) { (lead(j) > 0 ? below : above)(i) = between(i); });
    chord = {(lead.array() > 0).select(chord.high, middle), (lead.array() > 0).select(middle, chord.low)};
  }
  return chord;
}

/// Adds a probe of each entry of F, on the long chords for so many samples, to the state's steps.
template <class T>
SVIP_COLD void probe_steps(SparseRun<T>& run, std::int64_t samples) {
  constexpr T least_jump = T{0.02};  // of the noise: far above what a slope adds on so short a chord
  const SparseModel<T>& held = run.state.held;
  const Sparsity& pattern = run.state.pattern;
  const Vec<T>& x = held.point;
  const Vec<T> weights = noise_weights(held, run.problem.set, run.precision(), false);
  const Vec<T> lengths = SparseSlopes<T>(run, held, JacobianKind::long_chords, samples).lengths();
  const ColouredDifferences<T> plan(pattern, x, lengths, run.problem.set, run.precision(), true);
  const auto count = static_cast<T>(run.batch.size());
  // Each entry is judged on the chord that changes it most.
  std::vector<StepProbe<T>> probes(static_cast<std::size_t>(x.size()));
  for (Index k = 0; k < pattern.colours(); ++k) {
    const Chord<T> whole{plan(k), plan(pattern.colours() + k)};
    const Vec<T> changes =
        run.batch.mean_at(whole.high, run.batch.size()) - run.batch.mean_at(whole.low, run.batch.size());
    const Chord<T> part = close_in_on_jumps(run, whole, k, weights);
    const Probe<T> seen = probe<T>(run.batch, part.low, held.value, part.high, {}, run.batch.size());
    for (Index i = 0; StepProbe<T> & best : probes) {
      const T square = seen.change_variance(i) + seen.change(i) * seen.change(i);
      const bool jumps = weights(i) * std::sqrt(count * square) > least_jump;
      if (std::abs(changes(i)) > std::abs(best.whole))
        best = {changes(i), seen.change(i), jumps ? count * seen.change(i) * seen.change(i) / square : T{0},
                std::ldexp(count, -halvings_to_a_point)};
      ++i;
    }
  }
  run.state.steps.add(probes, samples, run.batch.size());
}

}  // namespace svip::detail
