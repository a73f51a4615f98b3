// Tells a jump of F from curvature: a jump's second difference survives bisection to rounding level.
#pragma once

#include <optional>
#include <svip/jacobian/stencil.hpp>

namespace svip::detail {

/// The second difference of F between two points, with a column for each of `count` slots from `first`.
template <class T>
using Bends = std::function<Mat<T>(const Vec<T>&, const Vec<T>&, Index first, Index count)>;

template <class T>
bool within_rounding(const Vec<T>& a, const Vec<T>& b, T rounding) {
  for (Index j = 0; j < a.size(); ++j)
    if (std::abs(a(j) - b(j)) > rounding * std::abs(a(j))) return false;
  return true;
}

/// Follows the largest second difference among these slots, relative to the sizes of F's entries, and ignores
/// entries of size zero. Returns the part of the chord that holds it, if it is a jump.
template <class T>
[[gnu::cold]] std::optional<Chord<T>> bisect_to_jump(const Bends<T>& bends, Index first, Index count,
                                                     Chord<T> chord, const Vec<T>& sizes, T precision) {
  constexpr int most_halvings = 2200;  // from the largest double to the smallest
  constexpr int fewest_halvings = 8;   // which shrink a smooth bend 65,000-fold
  constexpr T most_fading = 64;  // a jump keeps its size, and a bend falls to a quarter with each halving
  const Mat<T> all = bends(chord.low, chord.high, first, count);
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
  for (int halving = 0; halving < most_halvings; ++halving) {
    if (halving > fewest_halvings && within_rounding(chord.low, chord.high, formula_rounding(precision)))
      break;
    const Vec<T> middle = midpoint(chord.low, chord.high);
    const T left = std::abs(bends(chord.low, middle, slot, 1)(row, 0));
    const T right = std::abs(bends(middle, chord.high, slot, 1)(row, 0));
    if (!std::isfinite(left + right) || left + right <= largest * sizes(row) / most_fading)
      return std::nullopt;
    (left > right ? chord.high : chord.low) = middle;
  }
  return chord;
}

}  // namespace svip::detail
