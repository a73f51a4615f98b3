// Confidence intervals and regions. Only this file turns a covariance into a region.
#pragma once

#include <functional>
#include <numeric>
#include <svip/linalg/decompositions.hpp>
#include <svip/linalg/quantiles.hpp>

namespace svip {

/// A closed confidence interval.
template <std::floating_point T>
struct Interval {
  T lower;  ///< Its lower end.
  T upper;  ///< Its upper end.

  /// upper − lower.
  [[nodiscard]] T width() const { return upper - lower; }
  /// Whether the value lies in the interval.
  [[nodiscard]] bool contains(T value) const { return lower <= value && value <= upper; }
};

template <std::floating_point T>
class Region;

namespace detail {

/// The ellipsoid of an estimate whose squared distance has the given law.
template <class T>
Region<T> region_of(const Vec<Wide<T>>& centre, const Mat<Wide<T>>& covariance, double level,
                    const PivotDistribution& pivot) {
  Region<T> region(centre, covariance, level, pivot.noise_degrees);
  region.threshold_ = pivot.quantile(level, region.rank_);
  return region;
}

}  // namespace detail

/// The ellipsoid {y : (y − centre)ᵀ V⁺ (y − centre) ≤ χ²_r(level)} within centre + range(V), where r is
/// the rank of V. The rank is read from the correlation matrix, so the variables' units do not matter.
template <std::floating_point T>
class Region {
  using Wide = detail::Wide<T>;
  using WideVector = Eigen::VectorX<Wide>;
  using WideMatrix = Eigen::MatrixX<Wide>;

 public:
  /// The region of a normal estimate with a positive semi-definite covariance. If that was estimated
  /// on `noise_degrees` degrees of freedom, Hotelling's quantile replaces χ².
  template <DenseExpression X, DenseExpression V>
  Region(const X& centre, const V& covariance, double level,
         double noise_degrees = detail::infinity<double>) {
    detail::require_level(level);
    const Index n = centre.rows();
    if (n == 0) detail::fail("a region needs at least one variable");
    detail::require_finite_vector(centre, n, "the centre");
    detail::require_shape(covariance, n, n, "the covariance");
    detail::require_finite(covariance, "the covariance");
    centre_ = centre.template cast<Wide>();
    factorise(covariance.template cast<Wide>(), detail::epsilon<typename V::Scalar>);
    if (!(noise_degrees >= static_cast<double>(rank_)))
      detail::fail("a covariance of rank ", rank_, " needs as many degrees of freedom, but has ",
                   noise_degrees);
    threshold_ = detail::PivotDistribution{noise_degrees}.quantile(level, rank_);
  }

  /// Whether the region is an ellipsoid. When the face is uncertain it is the set that a score test accepts,
  /// squared_distance() is that test's statistic, and shape() throws std::logic_error.
  [[nodiscard]] bool is_ellipsoid() const { return !statistic_; }

  /// Whether y lies in the region.
  template <DenseExpression Y>
  [[nodiscard]] bool contains(const Y& y) const {
    const T distance = squared_distance(y);
    return distance <= threshold() && distance < detail::infinity<T>;
  }

  /// (y − centre)ᵀ V⁺ (y − centre), or ∞ if y leaves centre + range(V) by more than the rounding of ten
  /// digits.
  template <DenseExpression Y>
  [[nodiscard]] T squared_distance(const Y& y) const {
    detail::require_finite_vector(y, centre_.size(), "the point");
    const WideVector point = y.template cast<Wide>();
    if (statistic_) return static_cast<T>(statistic_(point));
    WideVector offset = point - centre_;
    Wide rounding = 0;
    for (Index j = 0; j < offset.size(); ++j) {
      const Wide error = detail::point_rounding<Wide>(detail::epsilon<T>) *
                         std::midpoint(std::abs(point(j)), std::abs(centre_(j)));
      if (deviations_(j) == 0 && std::abs(offset(j)) > error) return detail::infinity<T>;
      rounding = std::hypot(rounding, error * weights_(j));
      offset(j) *= weights_(j);
    }
    const WideVector scores = detail::transposed_times(directions_, offset);
    Wide outside = 0;
    Wide inside = 0;
    for (Index j = 0, first = scores.size() - rank_; j < scores.size(); ++j)
      (j < first ? outside : inside) += std::pow(j < first ? scores(j) : scores(j) / spreads_(j - first), 2);
    constexpr Wide tail = 8;  // standard deviations of a direction whose variance was too small to count
    if (std::sqrt(outside) > tail * std::sqrt(negligible_) + rounding) return detail::infinity<T>;
    return static_cast<T>(inside);
  }

  /// The centre.
  [[nodiscard]] Eigen::VectorX<T> centre() const { return centre_.template cast<T>(); }
  /// r: the dimension of the ellipsoid. Zero when the region is a point.
  [[nodiscard]] Index degrees_of_freedom() const { return rank_; }
  /// The quantile that squared_distance() is compared with: χ²_r(level) if the covariance is known. It is
  /// larger where intervals are widened, and infinite if one is unbounded; shape() then throws.
  [[nodiscard]] T threshold() const { return static_cast<T>(threshold_); }

  /// An n × r matrix L such that the region is {centre + L u : ‖u‖ ≤ 1}.
  [[nodiscard]] Eigen::MatrixX<T> shape() const {
    if (statistic_)
      detail::fail<std::logic_error>(
          "the face is uncertain, so this region is no ellipsoid; use marginal_region");
    if (threshold_ == detail::infinity<double>)
      detail::fail<std::logic_error>("this region is unbounded, so it has no shape");
    const WideVector radii = std::sqrt(Wide{threshold_}) * spreads_;
    return detail::scaled<Wide>(deviations_, directions_.rightCols(rank_), radii).template cast<T>();
  }

 private:
  template <std::floating_point>
  friend class Result;
  friend Region detail::region_of<T>(const WideVector&, const WideMatrix&, double,
                                     const detail::PivotDistribution&);

  Region(WideVector centre, std::function<Wide(const WideVector&)> statistic, Index degrees, double level,
         double noise_degrees)
      : centre_(std::move(centre)),
        statistic_(std::move(statistic)),
        rank_(degrees),
        threshold_(detail::chi_squared_quantile(level, degrees, noise_degrees)) {}

  void factorise(const WideMatrix& covariance, Wide precision) {
    const auto n = static_cast<Wide>(covariance.rows());
    weights_ = deviations_ = centre_;
    for (Index j = 0; j < centre_.size(); ++j) {
      if (covariance(j, j) < 0) detail::fail("a variance must be at least 0, but one is ", covariance(j, j));
      deviations_(j) = std::sqrt(covariance(j, j));
      weights_(j) = deviations_(j) > 0 ? 1 / deviations_(j) : Wide{0};
    }
    const auto correlation = detail::symmetric_spectrum(detail::scaled(weights_, covariance, weights_));
    const WideVector& eigenvalues = correlation.values;
    // Rounding in the covariance, and the variance of rounding in the samples behind it.
    const Wide sample_rounding = detail::formula_rounding<Wide>(detail::epsilon<T>);
    negligible_ = n * (std::max)(detail::formula_rounding((std::max)(precision, detail::epsilon<Wide>)),
                                 sample_rounding * sample_rounding);
    if (eigenvalues(0) < -std::sqrt(negligible_))
      detail::fail(
          "the covariance must be positive semi-definite, but its correlation matrix has the eigenvalue ",
          eigenvalues(0));
    while (rank_ < eigenvalues.size() && eigenvalues(eigenvalues.size() - 1 - rank_) > negligible_) ++rank_;
    spreads_ = eigenvalues.tail(rank_);
    for (Wide& spread : spreads_) spread = std::sqrt(spread);
    directions_ = correlation.vectors;
  }

  WideVector centre_;
  WideVector deviations_;
  WideVector weights_;     // 1 / deviation, or 0 for a variable that cannot move
  WideMatrix directions_;  // eigenvectors of the correlation matrix, null space first
  WideVector spreads_;     // square roots of its positive eigenvalues
  std::function<Wide(const WideVector&)> statistic_;
  Wide negligible_ = 0;
  Index rank_ = 0;
  double threshold_ = 0;
};

}  // namespace svip
