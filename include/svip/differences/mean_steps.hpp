// Steps in the mean of F, where many samples jump at one point, as with whole-number data.
#pragma once

#include <svip/differences/halving.hpp>
#include <svip/differences/stencil.hpp>
#include <svip/inference/findings.hpp>

namespace svip::detail {

/// Samples that make a step by jumping together: more than one, with a margin for rounding.
template <class T>
inline constexpr T fewest_together = T{1.2};

/// What one entry of f does on a long chord, and at a point of it where some sample jumps.
template <class T>
struct StepProbe {
  T whole = 0;     // its change over the chord
  T across = 0;    // and at the point
  T together = 0;  // the number of samples that in effect jump there
  T by_chance = 0;
};

/// Long chords smooth over such steps, so the linear model may miss f by a whole one however many
/// samples there are. A probe closes in on one sample's jump, and sees which others jump there too.
template <class T>
class MeanSteps {
 public:
  /// With one column, it keeps only each entry's own step.
  MeanSteps(Index n, Index columns) : sums_(Mat<T>::Zero(n, columns)) {}

  /// Whether any two samples were seen to jump together.
  [[nodiscard]] bool seen() const { return row_norms(sums_).norm() > 0; }

  /// Column j is the step that f takes where its entry j jumps; empty if none was seen. Counted as one more
  /// standard error, it makes a 95% interval hold against a bias of up to a whole step.
  [[nodiscard]] Mat<T> steps() const { return seen() ? Mat<T>(sums_ / probes_) : Mat<T>(); }

  /// How far each entry of f may lie from any line: a step at each end.
  [[nodiscard]] Vec<T> slack() const {
    return seen() ? Vec<T>(2 * row_norms(steps())) : Vec<T>(Vec<T>::Zero(sums_.rows()));
  }

  /// Whether a step made up most of a chord's change. Nothing is then known of the distance to the next.
  [[nodiscard]] bool is_coarse() const { return coarse_; }

  /// Whether to probe again.
  [[nodiscard]] bool due(std::int64_t held, std::int64_t samples) const {
    return seen() || (probes_ + 1) * static_cast<T>(held) < probe_effort * std::sqrt(static_cast<T>(samples));
  }

  /// The number of samples to size chords for, so that they still span a few steps.
  [[nodiscard]] std::int64_t resolution(std::int64_t samples) const { return (std::min)(samples, finest_); }

  /// Probes each entry of F on the chord that changes it most. The stencil was sized for `samples`.
  SVIP_COLD void probe(HeldBatch<T>& batch, const Stencil<T>& stencil, const LinearModel<T>& model,
                       std::int64_t samples, const Vec<T>& ramps) {
    constexpr std::int64_t few = 64;  // samples, of which some jump on a long chord
    const Index n = model.point.size();
    const std::vector<Index> all = batch.first(batch.size());
    std::vector<Vec<T>> changes;
    for (const Chord<T>& chord : stencil.chords())
      changes.push_back(times<T>(model.jacobian, chord.high - chord.low));
    for (Index j = 0; j < n && !changes.empty(); ++j) {
      std::size_t best = 0;
      for (std::size_t k = 0; k < changes.size(); ++k)
        if (std::abs(changes[k](j)) > std::abs(changes[best](j))) best = k;
      const Chord<T>& chord = stencil.chords()[best];
      const SampleValues<T> entry = [&](const Vec<T>& x, const std::vector<Index>& some) -> Mat<T> {
        return batch.values_at(x, some).row(j);
      };
      if (!chord.is_long) continue;
      Halving<T> halving(ChordValues<T>::on(chord, batch.cyclic(few, few * std::lround(probes_)), entry),
                         entry);
      const std::optional<Chord<T>> step = halving.finds_jump() ? halving.close_in(1, ramps) : std::nullopt;
      if (!step) continue;
      const Mat<T> jumps = batch.values_at(step->high, all) - batch.values_at(step->low, all);
      const Vec<T> across = times<T>(jumps, Vec<T>::Constant(jumps.cols(), 1 / static_cast<T>(all.size())));
      const T together = std::pow(static_cast<T>(all.size()) * across(j) / row_norms(jumps)(j), 2);
      sums_.col(j) +=
          across * weigh({changes[best](j), across(j), together, by_chance(*step, chord, batch.size())},
                         samples, batch.size());
    }
    probes_ += 1;
  }

  /// Replaces what was known by these steps, one in each column.
  void assume(Mat<T> steps) { sums_ = std::move(steps), probes_ = 1; }

  /// Takes in a probe of each entry, made on `held` samples and on chords that were sized for `samples`.
  void add(const std::vector<StepProbe<T>>& probes, std::int64_t samples, std::int64_t held) {
    for (Index j = 0; const StepProbe<T>& seen : probes)
      sums_(j++, 0) += seen.across * weigh(seen, samples, held);
    probes_ += 1;
  }

  /// Warns if the steps make up a fifth of some variance. `parts` are theirs in these standard errors.
  static void qualify(Findings<T>& found, const Vec<T>& parts, const Vec<T>& errors) {
    constexpr T notable = T{0.45};  // of a standard error
    if ((each(errors) > 0 && each(parts) > notable * errors).any())
      found.warnings.emplace_back(
          "many samples jump at one point, as with whole-number data, so the mean of F has steps. Intervals "
          "are widened by up to two steps, which more samples will not remove.");
  }

  void transfer(Archive& archive) {
    const auto shape = std::pair(sums_.rows(), sums_.cols());
    archive(sums_, probes_, finest_);
    Archive::require(std::pair(sums_.rows(), sums_.cols()) == shape && finest_ > 0);
  }

 private:
  /// So that a step as large as the standard error meets three samples in all.
  static constexpr T probe_effort = 6;
  static constexpr T coarse_share = T{0.6};   // of a chord's change: it then crosses no second step
  static constexpr T steps_per_chord = 4;     // which give the slope to about a quarter
  static constexpr T most_samples = T{1e18};  // which still fits an integer

  /// The factor from the change at the point to a step of f, which is zero unless samples jump together.
  T weigh(const StepProbe<T>& seen, std::int64_t samples, std::int64_t held) {
    if (!(seen.together > fewest_together<T> + seen.by_chance)) return 0;
    const T factor = std::copysign(1 - 1 / seen.together, seen.across);  // without the sample that led here
    const T share = factor * seen.across / std::abs(seen.whole);
    coarse_ = coarse_ || share > coarse_share;
    // Chords shrink as k^−1/5.
    const T finest =
        (std::min)(static_cast<T>(samples) * std::pow(steps_per_chord * share, T{-5}), most_samples);
    finest_ = (std::min)(finest_, (std::max<std::int64_t>)(std::llround(finest), held));
    return factor;
  }

  Mat<T> sums_;
  bool coarse_ = false;  // which matters only in the warm-up
  T probes_ = 0;
  std::int64_t finest_ = (std::numeric_limits<std::int64_t>::max)();
};

}  // namespace svip::detail
