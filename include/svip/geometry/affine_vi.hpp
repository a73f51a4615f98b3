// Affine variational inequalities over a polyhedron.
#pragma once

#include <Eigen/LU>
#include <optional>
#include <svip/geometry/projector.hpp>
#include <svip/geometry/scaling.hpp>

namespace svip {
namespace detail {

/// The problem of f(x) = value + H (x − point), in the variables u = x / scale. Semismooth Newton
/// steps usually finish at once; Douglas–Rachford splitting, which converges for every monotone H
/// that has a solution, supplies better starts when they do not. Both iterate on v, with u = Π(v).
template <class T>
class AffineVi {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  AffineVi(const Matrix& h, const Vector& value, const Vector& point, const Polyhedron<T>& set)
      : scale_(natural_scale(h, set)),
        h_(scale_.asDiagonal() * h * scale_.asDiagonal()),
        value_(value.cwiseProduct(scale_)),
        point_(point.cwiseQuotient(scale_)),
        set_(rescaled(set, scale_)),
        projector_(set_) {}

  /// A solution in the caller's variables, if one is found.
  std::optional<Vector> solve() {
    Vector v = point_ - value_;
    if (!h_.allFinite() || !tame(v)) return std::nullopt;
    if (newton(v)) return u_.cwiseProduct(scale_);
    // The splitting's speed depends on its step γ, in v = u − γ f, so each length tries several.
    T previous = 1;
    for (int iterations = 8; iterations <= 512; iterations *= 4) {
      for (const T step : {T{1}, T{0.125}, T{8}, T{1} / 128, T{128}}) {
        const Eigen::PartialPivLU<Matrix> resolvent(Matrix(step * h_ + Matrix::Identity(v.size(), v.size())));
        projector_.project(v, u_);
        v = u_ + step / previous * (v - u_);
        previous = step;
        for (int i = 0; i < iterations; ++i) {
          v -= resolvent.solve(Vector(step * map(u_) + v - u_));
          if (!tame(v)) return std::nullopt;
          projector_.project(v, u_);
        }
        if (newton(u_ + (v - u_) / step)) return u_.cwiseProduct(scale_);
      }
    }
    return std::nullopt;
  }

  [[nodiscard]] const Vector& scale() const { return scale_; }
  /// The rest describe the scaled problem and its solution.
  [[nodiscard]] const Matrix& jacobian() const { return h_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return set_; }
  [[nodiscard]] const Projector<T>& projector() const { return projector_; }
  [[nodiscard]] Vector map(const Vector& u) const { return value_ + h_ * Vector(u - point_); }

 private:
  static bool tame(const Vector& v) { return std::isfinite(16 * v.squaredNorm()); }

  /// Solves on the face of Π(v), then moves v to u − f(u), until that projects back to u.
  bool newton(Vector v) {
    const T norm = 1 + h_.norm();
    const T rounding = 256 * epsilon<T>;
    projector_.project(v, u_);
    for (int iteration = 0; iteration < 16; ++iteration) {
      Vector u = u_;
      if (const Matrix z = projector_.face().basis; z.cols() > 0) {
        // Where G is singular, the shift sends u far downhill, onto the constraint that must stop it.
        Matrix g = z.transpose() * Matrix(h_ * z);
        g.diagonal().array() += 4 * rounding * norm;
        const Eigen::PartialPivLU<Matrix> lu(g);
        for (int refinement = 0; refinement < 3; ++refinement)
          u -= z * Vector(lu.solve(Vector(z.transpose() * map(u))));
      }
      v = u - map(u);
      if (!tame(v)) return false;
      projector_.project(v, u_);
      // The second limit keeps a point that has run away from excusing its own residual.
      const T allowed = rounding * (norm * point_.norm() + value_.norm()) +
                        (std::min)(rounding * norm * u.norm(), T{1e-6} * value_.norm());
      if ((u_ - u).norm() <= allowed && rounding * u.norm() <= T{1e-2} * (value_.norm() + point_.norm()))
        return true;
    }
    return false;
  }

  Vector scale_;
  Matrix h_;
  Vector value_;
  Vector point_;
  Polyhedron<T> set_;
  Projector<T> projector_;
  Vector u_ = point_;
};

}  // namespace detail

/// A point x of the set with (y − x)ᵀ(H x + b) ≥ 0 for all y in it, or nothing if none is found.
/// H should be monotone; it may be non-symmetric and singular. At most 5,000 variables.
template <DenseExpression H, DenseExpression B, std::floating_point T>
std::optional<Eigen::VectorX<T>> solve_affine_vi(const H& h, const B& b, const Polyhedron<T>& set) {
  using Wide = detail::Wide<T>;
  using Vector = Eigen::VectorX<Wide>;
  const Index n = detail::dense_dimension(set.dimension(), "an affine variational inequality");
  detail::require_shape(h, n, n, "H");
  detail::require_finite(h, "H");
  detail::require_finite_vector(b, n, "b");
  const auto x = detail::AffineVi<Wide>(h.template cast<Wide>(), b.template cast<Wide>(), Vector::Zero(n),
                                        detail::rescaled<Wide>(set, Vector::Ones(n)))
                     .solve();
  if (!x) return std::nullopt;
  return Eigen::VectorX<T>(x->template cast<T>());
}

}  // namespace svip
