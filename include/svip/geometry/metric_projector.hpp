// Dual averaging's projection in a metric other than the Euclidean one.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/linalg/decompositions.hpp>

namespace svip {

/// A projection policy that maps y = −z to argmin over the set of ⟨z, x⟩ + ½‖x − centre‖²_M.
/// Sda's start point is then −z₀, and leaving it out starts at the centre.
template <std::floating_point T = double>
class MetricProjector {
  using Wide = detail::Wide<T>;
  using WideVector = Eigen::VectorX<Wide>;
  using WideMatrix = Eigen::MatrixX<Wide>;

 public:
  /// M must be symmetric positive definite. With `batch` > 1, the point moves only at every
  /// batch-th call, which turns Sda's steps into mini-batches.
  template <DenseExpression M, DenseExpression C>
  MetricProjector(const Polyhedron<T>& set, const M& metric, const C& centre, Index batch = 1)
      : lower_(set.lower().template cast<Wide>()),
        upper_(set.upper().template cast<Wide>()),
        inverse_root_(invert_root(metric.template cast<Wide>(), set.dimension())),
        projector_(detail::pulled_back(detail::widened<Wide>(set), inverse_root_)),
        target_(set.dimension()),
        point_(WideVector::Zero(set.dimension())),
        batch_(batch) {
    detail::require_finite_vector(centre, dimension(), "the centre");
    if (batch < 1) detail::fail("a batch must be at least 1, but is ", batch);
    centre_ = detail::transposed_times(
        inverse_root_, detail::times<Wide>(metric.template cast<Wide>(), centre.template cast<Wide>()));
  }

  /// The number of variables.
  [[nodiscard]] Index dimension() const { return lower_.size(); }

  /// Writes the point for y to x.
  template <DenseExpression Y, RealVector X>
  EIGEN_STRONG_INLINE void project(const Y& y, X& x) {
    detail::require_shape(y, dimension(), 1, "the target");
    if (calls_left_ == 0) {
      point_ = y.template cast<Wide>();
      move();
    }
    --calls_left_;
    x = Eigen::Map<const Eigen::Matrix<Wide, X::RowsAtCompileTime, 1>>(point_.data(), dimension())
            .template cast<typename X::Scalar>();
  }

  /// The point for y.
  template <DenseExpression Y>
  Eigen::VectorX<typename Y::Scalar> project(const Y& y) {
    Eigen::VectorX<typename Y::Scalar> x;
    project(y, x);
    return x;
  }

 private:
  /// B with Bᵀ M B = I, so that the metric is Euclidean in w, where x = B w.
  static WideMatrix invert_root(const WideMatrix& metric, Index n) {
    detail::require_shape(metric, n, n, "the metric");
    detail::require_finite(metric, "the metric");
    const WideMatrix root = detail::cholesky(metric);
    if (root.size() == 0 || detail::row_norms(detail::symmetric_part<Wide>(metric, -1)).norm() >
                                Wide{1e-6} * detail::row_norms(metric).norm())
      detail::fail("the metric must be symmetric positive definite");
    return detail::inverted(root);
  }

  friend class detail::Archive;
  void transfer(detail::Archive& archive) {
    archive(projector_, centre_, point_);
    archive.index(calls_left_, 0, batch_);
  }

  /// Replaces the y in point_ by its point.
  EIGEN_DONT_INLINE void move() {
    const Index n = dimension();
    for (Index j = 0; j < n; ++j) target_(j) = centre_(j) + inverse_root_.col(j).dot(point_);
    const WideVector& w = projector_.project(target_);
    point_.setZero();
    for (Index j = 0; j < n; ++j) point_ += w(j) * inverse_root_.col(j);
    for (Index j = 0; j < n; ++j) point_(j) = std::clamp(point_(j), lower_(j), upper_(j));
    calls_left_ = batch_;
  }

  WideVector lower_;
  WideVector upper_;
  WideMatrix inverse_root_;
  Projector<Wide> projector_;
  WideVector centre_;  // as w
  WideVector target_;
  WideVector point_;
  Index batch_;
  Index calls_left_ = 0;
};

/// A metric for MetricProjector that suits the Jacobian H = S + K, symmetric plus skew: S + KᵀS⁻¹K / 8,
/// after raising S's eigenvalues to 0.01 in unit-free variables. For monotone H, steps under ¼ are stable.
template <DenseExpression H, std::floating_point T>
Eigen::MatrixX<std::common_type_t<T, double>> automatic_metric(const H& jacobian, const Polyhedron<T>& set) {
  using Wide = detail::Wide<T>;
  using Vector = Eigen::VectorX<Wide>;
  using Matrix = Eigen::MatrixX<Wide>;
  detail::require_shape(jacobian, set.dimension(), set.dimension(), "the Jacobian");
  detail::require_finite(jacobian, "the Jacobian");
  const Matrix h = jacobian.template cast<Wide>();
  const Vector scale = detail::natural_scale(h, detail::widened<Wide>(set));
  const Matrix balanced = detail::scaled(scale, h, scale);
  constexpr Wide least_eigenvalue = 0.01;
  const Matrix skew = detail::symmetric_part<Wide>(balanced, -1);
  Matrix metric = detail::symmetric_part(balanced);
  if (detail::cholesky<Wide>(detail::shifted<Wide>(metric, -least_eigenvalue)).size() == 0) {
    auto [roots, vectors] = detail::symmetric_spectrum(metric);
    for (Wide& root : roots) root = std::sqrt((std::max)(std::abs(root), least_eigenvalue));
    metric = detail::outer(detail::scaled<Wide>({}, vectors, roots));
  }
  metric += detail::symmetric_part<Wide>(detail::inner<Wide>(skew, detail::solved(metric, skew))) / 8;
  for (Index j = 0; j < metric.rows(); ++j) metric(j, j) *= 1 + 1024 * detail::epsilon<Wide>;
  const Vector inverse = scale.cwiseInverse();
  return detail::scaled(inverse, metric, inverse);
}

}  // namespace svip
