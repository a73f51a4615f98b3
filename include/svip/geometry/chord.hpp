// Pairs of points between which F is compared.
#pragma once

#include <cmath>
#include <svip/core/types.hpp>

namespace svip::detail {

/// Two points of the set.
template <class T>
struct Chord {
  Vec<T> high;
  Vec<T> low;
  T length = 0;          // in the frame, before rounding
  T off_centre = 0;      // the distance of its middle from the stencil's point, over its length
  bool is_long = false;  // whether it is to span jumps, so that every sample is taken at both ends

  [[nodiscard]] bool is_centred_on(const Vec<T>& x) const {
    constexpr T slight = T{1e-3};  // of the length, which bends hardly notice
    for (Index j = 0; j < x.size(); ++j)
      if (std::abs(high(j) + low(j) - 2 * x(j)) >
          slight * std::abs(high(j) - low(j)) + 8 * epsilon<T> * std::abs(x(j)))
        return false;
    return true;
  }
};

/// Each entry lies between the two given, so bounds that both meet hold exactly.
template <class T>
Vec<T> midpoint(Vec<T> a, const Vec<T>& b) {
  for (Index j = 0; j < a.size(); ++j) a(j) = std::lerp(a(j), b(j), T{0.5});
  return a;
}

}  // namespace svip::detail
