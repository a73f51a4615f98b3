// Dual averaging's projection in a metric other than the Euclidean one.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <svip/geometry/projector.hpp>
#include <svip/geometry/scaling.hpp>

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
        projector_(whitened(set)),
        target_(set.dimension()),
        point_(set.dimension()),
        batch_(batch) {
    detail::require_finite_vector(centre, dimension(), "the centre");
    if (batch < 1) detail::fail("a batch must be at least 1, but is ", batch);
    centre_ =
        inverse_root_.transpose() * WideVector(metric.template cast<Wide>() * centre.template cast<Wide>());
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
    const Eigen::LLT<WideMatrix> cholesky(metric);
    if (cholesky.info() != Eigen::Success || !metric.isApprox(metric.transpose(), Wide{1e-6}))
      detail::fail("the metric must be symmetric positive definite");
    return cholesky.matrixU().solve(WideMatrix::Identity(n, n));
  }

  [[nodiscard]] Polyhedron<Wide> whitened(const Polyhedron<T>& set) const {
    Polyhedron<Wide> result(dimension());
    result.add_equalities(WideMatrix(set.equality_matrix().template cast<Wide>() * inverse_root_),
                          set.equality_values());
    result.add_inequalities(WideMatrix(set.inequality_matrix().template cast<Wide>() * inverse_root_),
                            set.inequality_limits());
    if (std::isfinite(lower_.maxCoeff())) result.add_inequalities(-inverse_root_, -lower_);
    if (std::isfinite(upper_.minCoeff())) result.add_inequalities(inverse_root_, upper_);
    return result;
  }

  /// Replaces the y in point_ by its point.
  EIGEN_DONT_INLINE void move() {
    target_ = centre_;
    target_.noalias() += inverse_root_.transpose() * point_;
    point_.noalias() = inverse_root_ * projector_.project(target_);
    point_ = point_.cwiseMax(lower_).cwiseMin(upper_);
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
  Matrix h = jacobian.template cast<Wide>();
  const Vector scale = detail::natural_scale(h, detail::rescaled<Wide>(set, Vector::Ones(h.rows())));
  h = scale.asDiagonal() * h * scale.asDiagonal();
  const Eigen::SelfAdjointEigenSolver<Matrix> symmetric(Matrix((h + h.transpose()) / 2));
  const Vector roots = symmetric.eigenvalues().cwiseAbs().cwiseMax(Wide{0.01}).cwiseSqrt();
  const Matrix direct = symmetric.eigenvectors() * roots.asDiagonal();
  const Matrix skew =
      Matrix((h - h.transpose()) / 2) * Matrix(symmetric.eigenvectors() * roots.cwiseInverse().asDiagonal());
  Matrix metric = direct * direct.transpose();
  metric += skew * skew.transpose() / 8;
  metric.diagonal() *= 1 + 1024 * detail::epsilon<Wide>;
  return scale.cwiseInverse().asDiagonal() * metric * scale.cwiseInverse().asDiagonal();
}

}  // namespace svip
