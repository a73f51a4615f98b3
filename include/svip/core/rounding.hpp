// What counts as rounding error, relative to the size of the terms involved.
#pragma once

#include <cmath>
#include <svip/core/types.hpp>

namespace svip::detail {

/// Of a formula or a short sum, such as one entry of F: a few dozen operations that may all err one way.
template <class T>
constexpr T formula_rounding(T precision = epsilon<T>) {
  return 64 * precision;
}

/// Of a value that has also been through a factorisation or a long sum, which cost about two more bits.
template <class T>
constexpr T solver_rounding(T precision = epsilon<T>) {
  return 256 * precision;
}

/// Of a value from an inner solver or from differences, which keeps three quarters of its digits. A map that
/// is flat between its jumps must be seen to be so, although it wobbles by this.
template <class T>
T flat_rounding(T precision) {
  return precision / std::sqrt(std::sqrt(precision));
}

/// high − low, or zero if that is within this rounding.
template <class T>
T change_beyond(T rounding, T high, T low) {
  return std::abs(high - low) < rounding * std::abs(low) ? T{0} : high - low;
}

/// Of a point that a user may have written down, to ten digits.
template <class T>
constexpr T point_rounding(T precision) {
  constexpr T ten_digits = T{1e-9};
  return formula_rounding(precision) > ten_digits ? formula_rounding(precision) : ten_digits;
}

/// Whether arithmetic of this precision is single.
template <class T>
constexpr bool is_single(T precision) {
  return precision >= T{epsilon<float>};
}

/// Whether F has fewer digits than a double, being single or itself a difference.
template <class T>
constexpr bool is_coarse(T precision) {
  return precision > epsilon<double>;
}

/// The relative error that rounding leaves in a Jacobian from differences.
template <class T>
T difference_error(T precision) {
  constexpr T margin = 8;  // over the textbook's, since F has more than one rounding in it
  return is_coarse(precision) ? std::pow(std::cbrt(precision), 2) : margin * std::sqrt(precision);
}

}  // namespace svip::detail
