// Kernels on vectors padded with zeros to whole SIMD registers. At the sizes of a typical
// projection, the set-up and remainder loops of a general product cost more than its arithmetic.
#pragma once

#include <algorithm>
#include <svip/core/types.hpp>

namespace svip::detail {

template <class T>
struct Padded {
  static constexpr int lanes = (std::max)(1, EIGEN_MAX_ALIGN_BYTES / static_cast<int>(sizeof(T)));
  using Pack = Eigen::Array<T, lanes, 1>;

  /// The padded length of an n-vector.
  static constexpr Index length(Index n) { return (n + lanes - 1) / lanes * lanes; }

  static EIGEN_STRONG_INLINE T dot(const T* a, const T* b, Index size) {
    Pack sum = at(a) * at(b);
    for (Index i = lanes; i < size; i += lanes) sum += at(a + i) * at(b + i);
    return sum.sum();
  }

  static EIGEN_STRONG_INLINE T squared_distance(const T* a, const T* b, Index size) {
    Pack sum = (at(a) - at(b)).square();
    for (Index i = lanes; i < size; i += lanes) sum += (at(a + i) - at(b + i)).square();
    return sum.sum();
  }

  /// out = a + weight · b.
  static EIGEN_STRONG_INLINE void combine(const T* a, T weight, const T* b, T* out, Index size) {
    for (Index i = 0; i < size; i += lanes) Eigen::Map<Pack>(out + i) = at(a + i) + weight * at(b + i);
  }

  /// x += sign · Q Qᵀ y for the `count` columns at q. Four columns at a time are used twice while in cache.
  static EIGEN_STRONG_INLINE void add_projection(const T* q, Index count, T sign, const T* y, T* x,
                                                 Index size) {
    for (; count >= 4; count -= 4, q += 4 * size) {
      Pack s0 = Pack::Zero();
      Pack s1 = s0;
      Pack s2 = s0;
      Pack s3 = s0;
      for (Index i = 0; i < size; i += lanes) {
        const Pack v = at(y + i);
        s0 += v * at(q + i);
        s1 += v * at(q + size + i);
        s2 += v * at(q + 2 * size + i);
        s3 += v * at(q + 3 * size + i);
      }
      const T t0 = sign * s0.sum();
      const T t1 = sign * s1.sum();
      const T t2 = sign * s2.sum();
      const T t3 = sign * s3.sum();
      for (Index i = 0; i < size; i += lanes)
        Eigen::Map<Pack>(x + i) = at(x + i) + t0 * at(q + i) + t1 * at(q + size + i) +
                                  t2 * at(q + 2 * size + i) + t3 * at(q + 3 * size + i);
    }
    for (; count > 0; --count, q += size) combine(x, sign * dot(q, y, size), q, x, size);
  }

 private:
  static EIGEN_STRONG_INLINE Eigen::Map<const Pack> at(const T* p) { return Eigen::Map<const Pack>(p); }
};

}  // namespace svip::detail
