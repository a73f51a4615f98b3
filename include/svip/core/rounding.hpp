// What counts as rounding error, relative to the size of the terms involved.
#pragma once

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

/// Of a point that a user may have written down, to ten digits.
template <class T>
constexpr T point_rounding(T precision) {
  constexpr T ten_digits = T{1e-9};
  return formula_rounding(precision) > ten_digits ? formula_rounding(precision) : ten_digits;
}

/// Whether arithmetic of this precision is single.
template <class T>
constexpr bool is_single(T precision) {
  return precision > epsilon<double>;
}

}  // namespace svip::detail
