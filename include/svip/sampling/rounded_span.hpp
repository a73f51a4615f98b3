// Where solutions are not unique, all values of F lie in a subspace. An oracle that rounds them leaves a part
// outside it, which would pass for a slope and for noise. This takes that part off again.
#pragma once

#include <svip/core/archive.hpp>
#include <svip/core/rounding.hpp>
#include <svip/linalg/decompositions.hpp>

namespace svip::detail {

/// Whether a number is a `float`, or has at most eight significant digits.
template <class T>
bool has_few_digits(T value) {
  constexpr T digits = 8;
  if (!(std::abs(value) < (std::numeric_limits<float>::max)())) return false;
  if (static_cast<T>(static_cast<float>(value)) == value) return true;
  const T whole = value * std::pow(T{10}, digits - 1 - std::floor(std::log10(std::abs(value))));
  return std::abs(whole - std::round(whole)) <= formula_rounding<T>() * std::abs(whole);
}

/// It changes no value by more than six digits' rounding would, so a subspace that is wrong does no harm.
template <class T>
class RoundedSpan {
 public:
  RoundedSpan() = default;

  /// From values of F, in more columns than rows. It does nothing unless they are rounded, and lie in a
  /// subspace but for that.
  SVIP_COLD explicit RoundedSpan(const Mat<T>& values) {
    if (!is_rounded(values)) return;
    const T root = std::sqrt(static_cast<T>(values.cols()));
    const Vec<T> sizes = row_norms(values) / root;
    const Vec<T> units = reciprocals(sizes);
    const Mat<T> balanced = scaled<T>(units / root, values);
    Mat<T> moments = outer(balanced);
    moments.diagonal().setOnes();  // so that an entry that is zero takes no part
    const Spectrum<T> spectrum = symmetric_spectrum(moments);
    Mat<T> normals = spectrum.vectors.leftCols((each(spectrum.values) < tolerance * tolerance).count());
    if (normals.cols() == 0 || row_norms(inner(normals, balanced)).norm() < flat_rounding(epsilon<T>)) return;
    normals = scaled<T>((each(row_norms(normals)) > tolerance).select(1, 0), normals);
    normals_ = product(normals, inverted(cholesky(inner(normals, normals))));
    sizes_ = sizes;
  }

  static bool is_rounded(const Mat<T>& values) {
    return std::all_of(values.data(), values.data() + values.size(), has_few_digits<T>);
  }

  /// Whether the two subspaces differ by more than rounding.
  [[nodiscard]] bool differs_from(const RoundedSpan& other) const {
    constexpr T turned = T{1e-3};  // far above the error of either
    if (normals_.cols() != other.normals_.cols()) return true;
    for (Index k = 0; k < normals_.cols(); ++k) {
      const Vec<T> normal =
          (each(other.sizes_) > 0).select(each(other.normals_.col(k)).times(sizes_).over(other.sizes_), 0);
      if (!(orthogonal_part(normals_, normal).norm() < turned * normal.norm())) return true;
    }
    return false;
  }

  /// Mends the first `count` columns.
  void restore(Mat<T>& values, Index count) const {
    if (normals_.size() > 0) project(values, count);
  }

  void transfer(Archive& archive) { archive(sizes_, normals_); }
  [[nodiscard]] bool fits(Index n) const {
    return normals_.size() == 0 || (normals_.rows() == n && sizes_.size() == n);
  }

 private:
  static constexpr T tolerance = T{1e-5};  // twice the most that is lost in printing six digits

  SVIP_COLD void project(Mat<T>& values, Index count) const {
    for (Index i = 0; i < count; ++i) {
      auto value = values.col(i).head(sizes_.size());
      const Vec<T> balanced = each(value).in_units(sizes_);
      if (const Vec<T> outside = transposed_times(normals_, balanced);
          outside.norm() <= tolerance * balanced.norm())
        value -= each(times(normals_, outside)).times(sizes_);
    }
  }

  Vec<T> sizes_;    // of the entries
  Mat<T> normals_;  // orthonormal, for entries over their sizes
};

}  // namespace svip::detail
