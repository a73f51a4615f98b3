// Confidence intervals and regions. Only this file turns a covariance into a region.
#pragma once

#include <Eigen/Eigenvalues>
#include <functional>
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
    threshold_ = detail::chi_squared_quantile(level, rank_, noise_degrees);
  }

  /// Whether the region is an ellipsoid. When the face is uncertain it is the set that a score test accepts,
  /// squared_distance() is that test's statistic, and shape() throws std::logic_error.
  [[nodiscard]] bool is_ellipsoid() const { return !statistic_; }

  /// Whether y lies in the region.
  template <DenseExpression Y>
  [[nodiscard]] bool contains(const Y& y) const {
    return squared_distance(y) <= threshold();
  }

  /// (y − centre)ᵀ V⁺ (y − centre), or ∞ if y leaves centre + range(V) by more than rounding error.
  template <DenseExpression Y>
  [[nodiscard]] T squared_distance(const Y& y) const {
    detail::require_finite_vector(y, centre_.size(), "the point");
    const WideVector point = y.template cast<Wide>();
    if (statistic_) return static_cast<T>(statistic_(point));
    const WideVector offset = point - centre_;
    const WideVector rounding = Wide{32 * detail::epsilon<T>} * (point.cwiseAbs() + centre_.cwiseAbs());
    if ((deviations_.array() == 0 && offset.array().abs() > rounding.array()).any())
      return detail::infinity<T>;
    const WideVector scores = directions_.transpose() * offset.cwiseProduct(weights_);
    const Wide allowed = 8 * std::sqrt(negligible_) + rounding.cwiseProduct(weights_).norm();
    if (scores.head(scores.size() - rank_).norm() > allowed) return detail::infinity<T>;
    return static_cast<T>(scores.tail(rank_).cwiseQuotient(spreads_).squaredNorm());
  }

  /// The centre.
  [[nodiscard]] Eigen::VectorX<T> centre() const { return centre_.template cast<T>(); }
  /// r: the dimension of the ellipsoid. Zero when the region is a point.
  [[nodiscard]] Index degrees_of_freedom() const { return rank_; }
  /// χ²_r(level).
  [[nodiscard]] T threshold() const { return static_cast<T>(threshold_); }

  /// An n × r matrix L such that the region is {centre + L u : ‖u‖ ≤ 1}.
  [[nodiscard]] Eigen::MatrixX<T> shape() const {
    if (statistic_)
      detail::fail<std::logic_error>(
          "the face is uncertain, so this region is no ellipsoid; use marginal_region");
    const WideVector radii = std::sqrt(Wide{threshold_}) * spreads_;
    return WideMatrix(deviations_.asDiagonal() * directions_.rightCols(rank_) * radii.asDiagonal())
        .template cast<T>();
  }

 private:
  template <std::floating_point>
  friend class Result;

  Region(WideVector centre, std::function<Wide(const WideVector&)> statistic, Index degrees, double level,
         double noise_degrees)
      : centre_(std::move(centre)),
        statistic_(std::move(statistic)),
        rank_(degrees),
        threshold_(detail::chi_squared_quantile(level, degrees, noise_degrees)) {}

  void factorise(const WideMatrix& covariance, Wide precision) {
    const auto n = static_cast<Wide>(covariance.rows());
    if (covariance.diagonal().minCoeff() < 0)
      detail::fail("a variance must be at least 0, but one is ", covariance.diagonal().minCoeff());
    deviations_ = covariance.diagonal().cwiseSqrt();
    weights_ = (deviations_.array() > 0).select(deviations_.cwiseInverse(), Wide{0});
    const Eigen::SelfAdjointEigenSolver<WideMatrix> correlation(
        WideMatrix(weights_.asDiagonal() * covariance * weights_.asDiagonal()));
    const WideVector& eigenvalues = correlation.eigenvalues();
    // Rounding in the covariance, and the variance of rounding in the samples behind it.
    const Wide sample_rounding = 64 * Wide{detail::epsilon<T>};
    negligible_ =
        n * (std::max)(64 * (std::max)(precision, detail::epsilon<Wide>), sample_rounding * sample_rounding);
    if (eigenvalues(0) < -std::sqrt(negligible_))
      detail::fail(
          "the covariance must be positive semi-definite, but its correlation matrix has the eigenvalue ",
          eigenvalues(0));
    rank_ = (eigenvalues.array() > negligible_).count();
    spreads_ = eigenvalues.tail(rank_).cwiseSqrt();
    directions_ = correlation.eigenvectors();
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
