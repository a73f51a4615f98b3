// The sampled linear model of f = E[F]: the mean over the samples of F(x_i, ξ_i) + J_i (x − x_i).
#pragma once

#include <svip/core/random.hpp>
#include <svip/linalg/dense.hpp>
#include <svip/linalg/moments.hpp>
#include <svip/linalg/segments.hpp>

namespace svip::detail {

/// A random vector whose covariance is factor · factorᵀ, and whose length in that metric is fixed.
template <class T>
Vec<T> random_deviation(const Mat<T>& factor, Rng& rng) {
  Vec<T> signs(factor.cols());
  for (T& sign : signs) sign = rng() % 2 == 0 ? 1 : -1;
  return times(factor, signs);
}

/// f̂(x) = value + jacobian · (x − point), from `count` samples, with their noise.
template <class T>
struct LinearModel {
  std::int64_t count = 0;
  Vec<T> point{};
  Vec<T> value{};
  Mat<T> jacobian{};
  Mat<T> scatter{};              // of F about its mean
  std::int64_t differenced = 0;  // the samples behind a Jacobian from differences; zero if it is exact
  Segments<T> segments{};        // sums of F, then of x, in the order drawn; may be absent

  [[nodiscard]] Vec<T> at(const Vec<T>& x) const { return value + times<T>(jacobian, x - point); }
  [[nodiscard]] bool finite() const {
    return all_finite(value) && all_finite(jacobian) && all_finite(scatter);
  }

  /// The standard deviation of each entry of F.
  [[nodiscard]] Vec<T> noise() const {
    Vec<T> deviations(scatter.rows());
    for (Index j = 0; j < scatter.rows(); ++j)
      deviations(j) = std::sqrt(scatter(j, j) / static_cast<T>(count));
    return deviations;
  }

  /// The standard error of each entry of the value.
  [[nodiscard]] Vec<T> errors() const { return (1 / std::sqrt(static_cast<T>(count))) * noise(); }

  /// The size of the terms summed into each entry of F, against which its rounding error is measured.
  [[nodiscard]] Vec<T> terms() const {
    Vec<T> sizes = magnitudes(jacobian, point);
    sizes += noise();
    for (Index j = 0; j < sizes.size(); ++j) sizes(j) += std::abs(value(j));
    return sizes;
  }

  /// Both, about this model's point.
  [[nodiscard]] LinearModel merged(const LinearModel& later) const {
    LinearModel both = *this;
    both.merge_in_place(later);
    return both;
  }

  /// Adds later samples, and moves to the mean of all points. The value there does not depend on the
  /// Jacobian, so a Jacobian that later samples revise leaves no error behind.
  void merge(const LinearModel& later) {
    merge_in_place(later);
    if (later.count == 0) return;
    const Vec<T> shift = static_cast<T>(later.count) / static_cast<T>(count) * Vec<T>(later.point - point);
    value += times(jacobian, shift);
    point += shift;
  }

  /// Adds offset + slopes · (y − x) to every sample's F(y).
  void add_affine(const Vec<T>& x, const Vec<T>& offset, const Mat<T>& slopes) {
    value += offset + times<T>(slopes, point - x);
    jacobian += slopes;
    const Index n = x.size();
    segments.revise([&](Vec<T>& sums, T size) {
      sums.head(n) += size * offset + times<T>(slopes, sums.tail(n) - size * x);
    });
  }

  /// Multiplies each sample's deviation from the model by A, and counts it as seen at x.
  void transform_noise(const Mat<T>& a, const Vec<T>& x) {
    scatter = symmetric_part<T>(product<T>(product(a, scatter), transposed(a)));
    const Index n = point.size();
    const Vec<T> value_there = at(x);
    segments.revise([&](Vec<T>& sums, T size) {
      const Vec<T> expected = size * at(sums.tail(n) / size);
      sums.head(n) = size * value_there + times<T>(a, sums.head(n) - expected);
      sums.tail(n) = size * x;
    });
  }

  void transfer(Archive& archive) { archive(count, point, value, jacobian, scatter, differenced, segments); }

  /// Whether the model is empty or has n variables.
  [[nodiscard]] bool fits(Index n) const {
    return count == 0 ||
           (count > 0 && point.size() == n && value.size() == n && jacobian.rows() == n &&
            jacobian.cols() == n && scatter.rows() == n && scatter.cols() == n && segments.rows() == 2 * n);
  }

 private:
  /// Adds later samples, keeping this model's point.
  void merge_in_place(const LinearModel& later) {
    if (later.count == 0) return;
    if (count == 0) {
      *this = later;
      return;
    }
    const T share = static_cast<T>(later.count) / static_cast<T>(count + later.count);
    const std::int64_t pooled = differenced + later.differenced;
    const T weight = pooled > 0 ? static_cast<T>(later.differenced) / static_cast<T>(pooled) : share;
    for (Index j = 0; j < jacobian.cols(); ++j) {
      jacobian.col(j) *= 1 - weight;
      jacobian.col(j) += weight * later.jacobian.col(j);
    }
    // A few differences are noisy, so unless all were taken, the later value is moved by the pooled Jacobian.
    Vec<T> gap = later.value - value;
    gap += times<T>(pooled > 0 && later.differenced < later.count ? jacobian : later.jacobian,
                    point - later.point);
    value += share * gap;
    scatter += later.scatter;
    for (Index j = 0; j < gap.size(); ++j) scatter.col(j) += (share * static_cast<T>(count) * gap(j)) * gap;
    segments.append(later.segments);
    count += later.count;
    differenced = pooled;
  }
};

}  // namespace svip::detail
