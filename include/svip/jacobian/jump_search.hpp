// Tells a jump of F from curvature: a jump's second difference survives bisection to rounding level.
#pragma once

#include <optional>
#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

enum class Seek {
  jumps,
  ramps_too,   // if too steep to resolve. Only for chords sized to the noise: on long ones any bend is a ramp
  loss_jumps,  // with the loss as the first entry of F
};

/// The second difference of F between two points, with a column for each of `count` slots from `first`.
template <class T>
SVIP_COLD Mat<T> second_differences(Stream<T>& stream, const Vec<T>& a, const Vec<T>& b, Index first,
                                    Index count, Seek seek) {
  Mat<T> sum = stream.make_values(count);
  Mat<T> values = sum;
  for (const auto& [x, weight] : {std::pair(a, T{1}), std::pair(midpoint(a, b), T{-2}), std::pair(b, T{1})}) {
    if (seek == Seek::loss_jumps) {
      values.row(0) = stream.losses(first, count, x).transpose();
    } else {
      stream.evaluate(first, count, x, values);
    }
    sum += weight * values;
  }
  return sum;
}

template <class T>
bool within_rounding(const Vec<T>& a, const Vec<T>& b, T rounding) {
  for (Index j = 0; j < a.size(); ++j)
    if (std::abs(a(j) - b(j)) > rounding * std::abs(a(j))) return false;
  return true;
}

/// Follows the largest second difference among these slots, relative to the sizes of F's entries, and ignores
/// entries of size zero. Returns the part of the chord that holds it, if it is a jump.
template <class T>
SVIP_COLD std::optional<Chord<T>> bisect_to_jump(Stream<T>& stream, Index first, Index count, Chord<T> chord,
                                                 const Vec<T>& sizes, T precision, Seek seek) {
  constexpr int most_halvings = 2200;  // from the largest double to the smallest
  constexpr int ramp_halvings = 10;    // a thousand held samples then hardly ever fall on a ramp
  constexpr T ramp_fading = 3;         // of a ramp that is still within the chord

  constexpr int fewest_halvings = 8;  // which shrink a smooth bend 65,000-fold
  constexpr T most_fading = 64;  // a jump keeps its size, and a bend falls to a quarter with each halving
  const Mat<T> all = second_differences(stream, chord.low, chord.high, first, count, seek);
  Index row = -1;
  Index slot = 0;
  T largest = most_fading * formula_rounding(precision);
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < sizes.size(); ++j) {
      if (!(sizes(j) > 0 && std::abs(all(j, i)) / sizes(j) > largest)) continue;
      largest = std::abs(all(j, i)) / sizes(j);
      row = j;
      slot = first + i;
    }
  }
  if (row < 0) return std::nullopt;
  std::optional<Chord<T>> ramp;
  for (int halving = 0; halving < most_halvings; ++halving) {
    if (halving > fewest_halvings && within_rounding(chord.low, chord.high, formula_rounding(precision)))
      break;
    const Vec<T> middle = midpoint(chord.low, chord.high);
    const T left = std::abs(second_differences(stream, chord.low, middle, slot, 1, seek)(row, 0));
    const T right = std::abs(second_differences(stream, middle, chord.high, slot, 1, seek)(row, 0));
    if (!std::isfinite(left + right) || left + right <= largest * sizes(row) / most_fading) return ramp;
    if (seek == Seek::ramps_too && halving >= ramp_halvings &&
        left + right > largest * sizes(row) / ramp_fading)
      ramp = chord;
    (left > right ? chord.high : chord.low) = middle;
  }
  return chord;
}

/// The size of F's terms anywhere on the chord, against which a jump is told from rounding.
template <class T>
Vec<T> terms_along(const LinearModel<T>& model, const Chord<T>& chord) {
  return model.terms() + magnitudes<T>(model.jacobian, chord.high - model.point) +
         magnitudes<T>(model.jacobian, chord.low - model.point);
}

/// The first jump that a stream found; without ends if none did.
template <class T>
struct JumpReport {
  Chord<T> jump;

  void merge(const JumpReport& later) {
    if (jump.high.size() == 0) jump = later.jump;
  }
  void transfer(Archive& archive) { archive(jump.high, jump.low); }
};

/// A part of the chord, as short as can be, on which some sample's F jumps. Each
/// `round` starts from other samples.
template <class T>
SVIP_COLD std::optional<Chord<T>> find_jump(HeldBatch<T>& batch, const Chord<T>& chord, const Vec<T>& sizes,
                                            Index round, Seek seek = Seek::ramps_too) {
  constexpr Index most_samples = 4 * block_length;  // a wide chord crosses dozens of their jumps
  constexpr Index round_offset = 97;                // a prime, so that the starts do not soon repeat
  const auto report = batch.pool().template merged<JumpReport<T>>([&](Stream<T>& stream) {
    const Index held = stream.held();
    for (Index done = 0, count = 0; done < (std::min)(held, most_samples); done += count) {
      const Index first = (done + round_offset * round) % held;
      count = (std::min)({block_length, held - first, held - done});
      if (const auto jump = bisect_to_jump(stream, first, count, chord, sizes, batch.precision(), seek))
        return JumpReport<T>{*jump};
    }
    return JumpReport<T>{};
  });
  return report.jump.high.size() > 0 ? std::optional(report.jump) : std::nullopt;
}

}  // namespace svip::detail
