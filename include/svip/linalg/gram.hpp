// Sums of outer products, for blocks of padded columns.
#pragma once

#include <array>
#include <svip/linalg/padded.hpp>

namespace svip::detail {

/// Columns whose length, the stride, is a whole number of registers.
template <class T>
struct Columns {
  const T* data;
  Index stride;
};

template <class T>
Columns<T> columns(const Mat<T>& padded) {
  return {padded.data(), padded.rows()};
}

/// Adds `Packs` registers of rows by four columns of Σ left_s right_sᵀ to `out`, from (row, column).
template <int Packs, class T>
EIGEN_STRONG_INLINE void add_gram_tile(Columns<T> left, Columns<T> right, Index count, Index row,
                                       Index column, Index n, Mat<T>& out) {
  using Strip = Eigen::Array<T, Packs * Padded<T>::lanes, 1>;
  std::array<Strip, 4> sums{Strip::Zero(), Strip::Zero(), Strip::Zero(), Strip::Zero()};
  const Index width = (std::min<Index>)(4, n - column);
  const Index second = (std::min<Index>)(1, width - 1);
  const Index third = (std::min<Index>)(2, width - 1);
  const T* a = left.data + row;
  const T* b = right.data + column;
  for (Index s = 0; s < count; ++s, a += left.stride, b += right.stride) {
    const Strip strip = Eigen::Map<const Strip>(a);
    sums[0] += b[0] * strip;
    sums[1] += b[second] * strip;
    sums[2] += b[third] * strip;
    sums[3] += b[width - 1] * strip;
  }
  const std::array<Strip, 4> totals = sums;  // indexing `sums` itself would keep it out of registers
  const Index height = (std::min<Index>)(Strip::RowsAtCompileTime, n - row);
  for (Index j = 0; j < width; ++j)
    for (Index i = 0; i < height; ++i) out(row + i, column + j) += totals[static_cast<std::size_t>(j)](i);
}

/// out += Σ left_s right_sᵀ over the first `count` columns and n rows. With `lower`, only the lower triangle
/// is complete. Unlike a general product it packs nothing, which pays while a block fits in cache, and it
/// never allocates.
template <class T>
void add_gram(Columns<T> left, Columns<T> right, Index n, Index count, bool lower, Mat<T>& out) {
  constexpr Index lanes = Padded<T>::lanes;
  for (Index row = 0; row < n; row += 2 * lanes) {
    const Index end = lower ? (std::min)(n, row + 2 * lanes) : n;
    for (Index column = 0; column < end; column += 4) {
      if (row + lanes >= n) {
        add_gram_tile<1>(left, right, count, row, column, n, out);
      } else if (lower && column >= row + lanes) {
        add_gram_tile<1>(left, right, count, row + lanes, column, n, out);
      } else {
        add_gram_tile<2>(left, right, count, row, column, n, out);
      }
    }
  }
}

/// Copies the lower triangle over the upper.
template <class T>
void mirror_lower(Mat<T>& a) {
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = 0; i < j; ++i) a(i, j) = a(j, i);
}

}  // namespace svip::detail
