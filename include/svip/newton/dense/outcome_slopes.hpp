// How the mean outcomes depend on x, from the held samples.
#pragma once

#include <svip/newton/dense/context.hpp>

namespace svip::detail {

/// Central chords about x, over a quarter of the spread that a single sample would give the solution. A tenth
/// of the samples then jump where an outcome is an indicator, and a bend costs the slope about 1%.
template <class T>
SVIP_COLD Stencil<T> outcome_stencil(const DenseRun<T>& run, const Vec<T>& x) {
  constexpr T share = T{0.25};
  constexpr T without_noise = T{1e-3};  // of the variables' own size
  const LinearModel<T>& model = run.state.models.all;
  const Frame<T> frame = Frame<T>::whitening(model.jacobian, run.problem.set);
  const Vec<T> sizes = share * frame.with_couplings(spread(model, frame, true), model.jacobian);
  const auto tune = [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& direction) {
    const T slope = transposed_times<T>(frame.axes, times(model.jacobian, direction)).norm();
    const T length = each(times(frame.coordinates, direction)).times(sizes).norm() / (std::max)(slope, T{1});
    return chord_at(length > 0 ? length : without_noise * own_size<T>(direction, x, 1));
  };
  return {run.problem.set, x, frame, run.precision(), tune};
}

/// A smooth outcome is differenced over this part of such a chord.
inline constexpr int short_chord_parts = 16;

template <class T>
Chord<T> shortened(Chord<T> chord, const Vec<T>& x) {
  for (Vec<T>* end : {&chord.high, &chord.low})
    for (Index j = 0; j < x.size(); ++j) (*end)(j) = std::lerp(x(j), (*end)(j), T{1} / short_chord_parts);
  return chord;
}

/// The mean of each row of batch means, and its standard error.
template <class T>
struct BatchSummary {
  explicit BatchSummary(const Mat<T>& batches) {
    errors = row_norms(batch_factor<T>(batches, Vec<T>::Ones(batches.cols()), means));
  }
  Vec<T> means;
  Vec<T> errors;
};

template <class T>
class OutcomeSlopes {
 public:
  /// A slope whose noise changes with the length of the chord comes from jumps, and needs the long one.
  SVIP_COLD OutcomeSlopes(DenseRun<T>& run, const Vec<T>& x) : stencil_(outcome_stencil(run, x)) {
    constexpr T least_noise = T{0.01};  // of the slope, so that an outcome without any compares by that
    constexpr T steady = 2;             // half of the factor that jumps would give
    const Index count = run.state.outcomes.count();
    const auto slopes = [&](const auto& chord_of, T factor, Vec<T>& noise) {
      Mat<T> changes(count, std::ssize(stencil_.chords()));
      noise = Vec<T>::Zero(count);
      for (Index k = 0; const Chord<T>& whole : stencil_.chords()) {
        const Chord<T> chord = chord_of(whole);
        const BatchSummary<T> change(factor * (run.outcomes_at(chord.high) - run.outcomes_at(chord.low)));
        changes.col(k++) = change.means;
        noise += change.errors + least_noise * each(change.means).abs();
      }
      return changes;
    };
    Vec<T> long_noise;
    Vec<T> short_noise;
    changes_ = slopes([](const Chord<T>& chord) { return chord; }, 1, long_noise);
    const Mat<T> close =
        slopes([&](const Chord<T>& chord) { return shortened(chord, x); }, short_chord_parts, short_noise);
    for (Index j = 0; j < count; ++j) {
      smooth_.push_back(short_noise(j) <= steady * long_noise(j) && long_noise(j) <= steady * short_noise(j));
      for (Index k = 0; smooth_.back() && k < close.cols(); ++k) changes_(j, k) = close(j, k);
    }
    gradients_ = transposed(stencil_.gradients(changes_));
    changes_ = transposed(changes_);
  }

  [[nodiscard]] Vec<T> gradient(Index j) const { return gradients_.col(j); }
  [[nodiscard]] bool is_smooth(Index j) const { return smooth_[static_cast<std::size_t>(j)]; }

  /// Of a move, in chords.
  [[nodiscard]] T length(const Vec<T>& move) const { return stencil_.weights(move).norm(); }

  /// Whether this change of an outcome along a move is more than differences can leave of no change.
  [[nodiscard]] bool is_real(Index j, const Vec<T>& move, T change) const {
    constexpr T leftover = T{1e-3};
    return std::abs(change) > leftover * length(move) * changes_.col(j).norm();
  }

 private:
  Stencil<T> stencil_;
  Mat<T> changes_;  // a column for each outcome
  Mat<T> gradients_;
  std::vector<bool> smooth_;
};

}  // namespace svip::detail
