// Chords across which a share of the samples jump.
#pragma once

#include <svip/jacobian/chord_length.hpp>
#include <svip/jacobian/jump_search.hpp>

namespace svip::detail {

/// The share of a chord over which the mean of F is straight enough. If the changes over its halves are in
/// the ratio (1 + a) to (1 − a), its slope is typically off by a².
template <class T>
SVIP_COLD T unbent_share(HeldBatch<T>& batch, const Chord<T>& chord, const Vec<T>& direction) {
  constexpr T most_asymmetry = T{0.1};
  constexpr T least_share = T{0.35};  // a shorter chord would lose more to noise than it gains
  constexpr T clear_change = 8;       // standard errors, or 64 jumps: fewer cannot show such a bend
  const Vec<T> middle = midpoint(chord.high, chord.low);
  const Change<T> upper = batch.compare({chord.high, middle}, direction, batch.size());
  const Change<T> lower = batch.compare({middle, chord.low}, direction, batch.size());
  const T whole = std::abs(direction.dot(upper.mean + lower.mean));
  const T chance = std::hypot(upper.size(0), lower.size(0)) / std::sqrt(static_cast<T>(batch.size()));
  const T asymmetry = std::abs(direction.dot(upper.mean - lower.mean)) - chance / 2;
  return whole > clear_change * chance && asymmetry > most_asymmetry * whole
             ? (std::max)(least_share, most_asymmetry * whole / asymmetry)
             : T{1};
}

/// Chords along the guide's principal axes over which F changes by about its noise, or by its whole size
/// until the point has `settled`. They shrink with the number of samples as k^−1/5.
template <class T>
SVIP_COLD Stencil<T> wide_stencil(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& guide,
                                  std::int64_t samples, bool settled) {
  // For an indicator at its median, a sixth of the samples jump on the chord at the reference count.
  constexpr T reference_change = T{0.8};
  constexpr T reference_samples = 20000;
  constexpr T change_exponent = T{-0.1};  // the change grows as the root of the length
  constexpr T length_power = T{1.5};      // between that and a smooth map's
  constexpr T tolerance = T{1.2};
  constexpr T guess_parts = 5;         // of the length at which the mean alone would change by the target
  constexpr T wildest_guess = T{1e6};  // in units of the point
  constexpr T longest = T{1e15};
  constexpr T far = 32;  // times the length: nearly every sample has jumped
  constexpr T most_off_centre = T{0.05};
  constexpr int most_halvings = 2;
  const std::int64_t pilot =
      (std::max<std::int64_t>)(samples > batch.size() ? 2 * block_length : block_length,
                               8 * set.dimension());  // dozens jump

  const bool guided = row_norms(guide.jacobian).norm() > 0;
  const Frame<T> frame =
      guided ? Frame<T>::whitening(guide.jacobian, set) : Frame<T>::diagonal(Vec<T>::Ones(set.dimension()));
  Vec<T> sizes = reference_change * std::pow(static_cast<T>(samples) / reference_samples, change_exponent) *
                 spread(guide, frame, settled);
  sizes = frame.with_couplings(sizes, guide.jacobian);
  const auto tune = [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& direction) {
    const T unit = own_size<T>(direction, guide.point, 1);
    const Vec<T> slopes = transposed_times<T>(frame.axes, times(guide.jacobian, direction));
    T start = infinity<T>;
    for (Index j = 0; j < slopes.size(); ++j)
      if (slopes(j) != 0) start = (std::min)(start, sizes(j) / std::abs(guess_parts * slopes(j)));
    if (!(start > 0 && start < wildest_guess * unit)) start = unit;
    // Where other noise drowns the jumps, the chord must still catch no more than a quarter of them.
    const auto measure = [&](T length, const Chord<T>& chord) {
      const T close = chord_response(batch, chord, frame, sizes, pilot);
      if (close > tolerance || close == 0) return close;
      const T distant = chord_response(batch, chord_at(far * length), frame, sizes, pilot / 4);
      return (std::max)(close, distant > 0 ? 2 * close / (std::max)(distant, close) : T{0});
    };
    const T shortest = solver_rounding(batch.precision()) * own_size<T>(direction, guide.point, 0);
    T length =
        search_length<T>({start, shortest, longest * unit, length_power, tolerance, true}, chord_at, measure);
    // A chord that the set pushes to one side is biased in proportion to its length.
    for (int halving = 0; settled && halving < most_halvings && chord_at(length).off_centre > most_off_centre;
         ++halving)
      length /= 2;
    return chord_at(settled ? length * unbent_share(batch, chord_at(length), direction) : length);
  };
  Stencil<T> stencil(set, guide.point, frame, true, batch.precision(), tune);
  stencil.set_rounding(flat_rounding(batch.precision()));
  return stencil;
}

/// Whether some sample's F is discontinuous on a wide chord about the model's point.
template <class T>
bool sees_jump(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model) {
  const Stencil<T> stencil = wide_stencil(batch, set, model, batch.size(), false);

  return std::any_of(stencil.chords().begin(), stencil.chords().end(), [&](const Chord<T>& chord) {
    return find_jump(batch, chord, terms_along(model, chord), 0).has_value();
  });
}

}  // namespace svip::detail
