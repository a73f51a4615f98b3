// The lie of a staircase about a point: the distances over which F changes, its steps, and its sign.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/differences/halving.hpp>
#include <svip/differences/ridges.hpp>

namespace svip::detail {

/// Samples, of which several jump over a variable's scale.
inline constexpr std::int64_t scale_pilot = 96;

/// How wide a step may be that lies so far from zero, with a margin, if an inner solver has placed it.
template <class T>
T step_blur(T size, T precision) {
  constexpr T margin = 16;
  return margin * std::sqrt(precision) * size;
}

/// The length at which `change` between two points is one, to either side. Solutions lie on steps, or nearly,
/// and those say nothing of the scale. So only the outer part of each chord counts, and the search comes from
/// above, to the first length at which that no longer changes. `blur` is the width of a step. Gives nothing
/// if F does not change.
template <class T>
SVIP_COLD std::optional<T> step_length(const typename Stencil<T>::ChordAt& chord_at,
                                       const std::function<T(const Vec<T>&, const Vec<T>&)>& change, T start,
                                       T blur) {
  constexpr T shell = 16;      // the chord over its inner part, while steps are sought
  constexpr T thin_shell = 4;  // and then, so that a few steps near the point do not lead down to it
  constexpr int most_shells = 12;
  constexpr T enough = T{0.6};
  const T shortest = shell * blur;
  const auto response = [&](T t, T ratio) {
    const Chord<T> outer = chord_at(t);
    const Chord<T> inner = chord_at(t / ratio);
    const T q = (std::max)(change(outer.high, inner.high), change(inner.low, outer.low));
    return q > unseen_change<T> ? q : T{0};
  };
  T length = start;
  T seen = response(start, shell);
  const auto look_at = [&](T t) {
    if (const T q = response(t, shell); q > seen) std::tie(length, seen) = std::pair(t, q);
  };
  // Twice as fast upwards, where no step under the point can be met.
  T above = start;
  T below = start;
  for (int round = 0; round < most_shells && seen < enough; ++round) {
    for (int up = 0; up < 2 && 2 * round < most_shells && seen < enough &&
                     2 * chord_at(shell * above).length > shell * above;
         ++up)
      look_at(above *= shell);
    if (seen < enough && below / shell >= shortest) look_at(below /= shell);
  }
  if (seen == 0) return std::nullopt;
  // An F that levels off short of that is measured by what it does reach.
  const T target = enough * (std::min)(seen, T{1});
  // The first step may lie anywhere in the thick shell.
  for (int misses = 0, step = 1; length > shortest && misses < (step <= 2 ? 2 : 1); ++step) {
    const T shorter = length / std::pow(T{3}, static_cast<T>(1 + misses));
    const bool responds =
        response(shorter, thin_shell) >= target || !(chord_at(shorter).length < chord_at(length).length);
    std::tie(length, misses) = responds ? std::pair(shorter, 0) : std::pair(length, misses + 1);
  }
  return length;
}

/// Whether F changes at one place only along the chord, as `change` measures it.
template <class T>
SVIP_COLD bool has_one_step(Chord<T> chord, const std::function<T(const Vec<T>&, const Vec<T>&)>& change) {
  constexpr int halvings = 8;  // steps that are nearer together are as good as one
  for (int halving = 0; halving < halvings; ++halving) {
    const Vec<T> middle = midpoint(chord.high, chord.low);
    const bool above = change(chord.high, middle) > unseen_change<T>;
    if (above && change(middle, chord.low) > unseen_change<T>) return false;
    (above ? chord.low : chord.high) = middle;
  }
  return true;
}

/// The root mean square change of the samples' slopes along a chord, over that if each entry changed by its
/// size. Unlike the gradient itself, it does not depend on which subgradient a kink beside the chord gives.
template <class T>
T change_along(HeldBatch<T>& batch, const std::vector<Index>& samples, const Chord<T>& chord,
               const Vec<T>& sizes) {
  const Vec<T> move = chord.high - chord.low;
  const T unit = safe_norm<T>(each(move).times(sizes)) * std::sqrt(static_cast<T>(samples.size()));
  if (unit == 0) return 0;
  const Vec<T> changes =
      transposed_times<T>(batch.values_at(chord.high, samples) - batch.values_at(chord.low, samples), move);
  return all_finite(changes) ? safe_norm(changes) / unit : infinity<T>;
}

/// The model's noise, or that of an entry a little way along its variable if it is much larger there. On a
/// ridge, such as that of min(x, y), one entry has all the noise that either has just beside it.
template <class T>
SVIP_COLD Vec<T> noise_about(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model,
                             const Vec<T>& lengths) {
  constexpr T little = T{1e-3};  // of the lengths
  constexpr T much = 2;          // beyond the pilot's error
  NearestPoint<T> nearest(set, lengths);
  const Vec<T> inside = beside<T>(set, model.point, little / 4 * lengths);
  Vec<T> noise = model.noise();
  for (Index j = 0; j < noise.size(); ++j) {
    const Chord<T> chord = axis_chord(nearest, set, inside, j, little * lengths(j));
    for (const Vec<T>& end : {chord.high, chord.low})
      if (const T there = batch.model_at(end, false, scale_pilot).noise()(j); there > much * noise(j))
        noise(j) = there;
  }
  return noise;
}

/// For each variable, the move from the model's point over which a sample's F changes by half its noise.
/// `ramps` are those of a differenced loss, and `before` holds earlier scales, if there are any. A search may
/// stall just beside a ridge. So unless the point is a vertex, a lone step beside it gives no scale.
template <class T>
SVIP_COLD Vec<T> step_scales(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model,
                             bool is_gradient, const Vec<T>& ramps, const Vec<T>& before = {},
                             bool is_vertex = false) {
  constexpr T close_by = T{0.1};  // of the length at which the search starts
  constexpr T around = 4;         // times the step's distance, within which there would be others
  const Vec<T>& x = model.point;
  const Index n = x.size();
  const std::vector<Index> samples = batch.first(scale_pilot);
  NearestPoint<T> nearest(set, natural_scale<T>(Mat<T>::Zero(n, n), set));
  const Vec<T> centre = nearest(x);
  Vec<T> extents = each(x).abs();
  if (before.size() > 0) extents = each(extents).at_least(before);
  const Vec<T> starts = before.size() > 0 ? each(extents).at_least(4 * before) : each(extents).at_least(1);
  const Vec<T> noise = noise_about(batch, set, model, starts);
  // Noise that is in proportion to a variable at zero is only rounding beside the others'.
  const T rounding = solver_rounding<T>() * noise.maxCoeff();
  const Vec<T> sizes = (each(noise) > rounding).select(noise, each(model.value).abs()) / 2;
  const Vec<T> weights = (each(sizes) > rounding).select(each(sizes).inverse(), 0);
  const auto change = [&](const Vec<T>& high, const Vec<T>& low) {
    if (high == low) return T{0};
    if (is_gradient) return change_along(batch, samples, {high, low}, sizes);
    const Mat<T> changes = scaled<T>(weights, batch.values_at(high, samples) - batch.values_at(low, samples));
    return all_finite(changes) ? row_norms(changes).maxCoeff() / std::sqrt(static_cast<T>(samples.size()))
                               : infinity<T>;
  };
  Vec<T> scales(n);
  for (Index j = 0; j < n; ++j) {
    const auto chord_at = [&](T t) { return axis_chord(nearest, set, centre, j, t); };
    const T size = extents(j);
    const T room = set.upper()(j) - set.lower()(j);
    const T start = starts(j);
    const std::optional<T> seen =
        step_length<T>(chord_at, change, room > 0 ? (std::min)(start, room) : start,
                       (std::max)(step_blur(size, batch.precision()), ramps.size() > 0 ? ramps(j) : T{0}));
    const bool counts =
        seen && (is_vertex || *seen > close_by * start || !has_one_step<T>(chord_at(around * *seen), change));
    const T length = counts ? *seen : before.size() > 0 ? size : start;
    const T reached = chord_at(length).length;
    scales(j) = reached > 0 ? (std::min)(length, reached) : length;
  }
  return scales;
}

/// A jump of F, in effect.
template <class T>
struct Step {
  T share = 0;    // of the samples that have it; zero if it may be one sample's own
  T entries = 0;  // of F that it moves, or that bend on its chord for some samples and not for others
};

/// One on this chord, by preference one that many samples share; nothing if F does not jump there. `values`
/// makes the entries comparable, and `blur` is the width of a step in each variable, if it has any.
template <class T>
SVIP_COLD std::optional<Step<T>> step_on(const Chord<T>& chord, const HeldBatch<T>& batch,
                                         const SampleValues<T>& values, const Vec<T>& blur) {
  constexpr std::int64_t witnesses = 512;
  constexpr T fewest_together = T{2.5};
  constexpr T tolerance = T{1e-5};  // of the chord: within it a linear program may keep its last basis
  const ChordValues<T> seen = ChordValues<T>::on(chord, batch.first(scale_pilot), values);
  Halving<T> halving(seen, values, unseen_change<T>);
  if (!halving.count_alike().finds_jump()) return std::nullopt;
  const Vec<T> width = tolerance * each(chord.high - chord.low).abs();
  const std::optional<Chord<T>> part = halving.close_in(1, blur.size() > 0 ? Vec<T>(width + blur) : width);
  if (!part) return std::nullopt;
  const std::vector<Index> some = batch.first(witnesses);
  const Mat<T> jumps = values(part->high, some) - values(part->low, some);
  const Vec<T> sum = times<T>(jumps, Vec<T>::Ones(jumps.cols()));
  if (!(sum.norm() > 0)) return std::nullopt;
  const T together =
      sum.squaredNorm() / row_norms(jumps).squaredNorm() - by_chance(*part, chord, std::ssize(some));
  const auto entries = [](const Vec<T>& sizes) {
    return sizes.norm() > 0 ? std::pow(each(sizes).abs().sum() / sizes.norm(), T{2}) : T{0};
  };
  const Mat<T> bends = seen.high + seen.low - 2 * seen.middle;
  const Index others = bends.cols() - 1;
  return Step<T>{
      together > fewest_together ? together / static_cast<T>(some.size()) : T{0},
      (std::max)(entries(sum), entries(row_norms<T>(bends.leftCols(others) - bends.rightCols(others))))};
}

/// Whether F falls along the variables over these scales, as −F does for a monotone F.
template <class T>
SVIP_COLD bool falls_about(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x,
                           const Vec<T>& scales) {
  constexpr T clearly = T{0.1};  // a cosine, which the noise of a skew map does not reach
  const Stencil<T> stencil(set, x, Vec<T>(2 * scales), batch.precision());
  T rise = 0;
  T most = 0;
  for (const Chord<T>& chord : stencil.chords()) {
    const Vec<T> change = batch.mean_at(chord.high, scale_pilot) - batch.mean_at(chord.low, scale_pilot);
    rise += change.dot(chord.high - chord.low);
    most += each(change).times(scales).norm() * each(chord.high - chord.low).over(scales).norm();
  }
  return rise < -clearly * most;
}

/// Whether x lies on no bound or inequality, so that it solves −F if it solves F.
template <class T>
bool is_unconstrained(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales) {
  const Vec<T> blur = T{1e-6} * scales;  // well above that of a vertex
  const Vec<T> slacks = set.inequality_limits() - times(set.inequality_matrix(), x);
  return (each(set.lower()) >= set.upper() || each(x - set.lower()).at_most(set.upper() - x) > blur).all() &&
         (each(slacks) > magnitudes(set.inequality_matrix(), blur)).all();
}

}  // namespace svip::detail
