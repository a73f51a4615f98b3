// Affine variational inequalities over a polyhedron.
#pragma once

#include <optional>
#include <svip/geometry/projector.hpp>
#include <svip/geometry/scaling.hpp>

namespace svip {
namespace detail {

/// The problem of f(x) = value + H (x − point), in the variables u = x / scale. Semismooth Newton steps
/// usually finish at once. Where H is nearly singular, proximal steps lead them to the solution. Last comes
/// Douglas–Rachford splitting, which converges for every monotone H that has a solution. All iterate on v,
/// with u = Π(v).
template <class T>
class AffineVi {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  AffineVi(const Matrix& h, const Vector& value, const Vector& point, const Polyhedron<T>& set)
      : scale_(natural_scale(h, set)),
        h_(scaled(scale_, h, scale_)),
        value_(value.cwiseProduct(scale_)),
        point_(point.cwiseQuotient(scale_)),
        set_(rescaled(set, scale_)),
        projector_(set_) {}

  /// A solution in the caller's variables, if one is found.
  std::optional<Vector> solve();

  [[nodiscard]] const Vector& scale() const { return scale_; }
  /// The rest describe the scaled problem and its solution.
  [[nodiscard]] const Matrix& jacobian() const { return h_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return set_; }
  [[nodiscard]] const Projector<T>& projector() const { return projector_; }
  [[nodiscard]] Vector map(const Vector& u) const { return value_ + times<T>(h_, u - point_); }

 private:
  static bool tame(const Vector& v) { return std::isfinite(16 * v.squaredNorm()); }

  /// The residual that rounding explains at u.
  [[nodiscard]] T allowed(const Vector& u) const {
    // The second limit keeps a point that has run away from excusing its own residual.
    if (rounding * u.norm() > T{1e-2} * (value_.norm() + point_.norm())) return -1;
    return rounding * (norm_ * point_.norm() + value_.norm()) +
           (std::min)(rounding * norm_ * u.norm(), T{1e-6} * value_.norm());
  }

  /// Solves on the face of Π(v), then moves v to u − f(u), until that projects back to u. A positive `pull`
  /// adds pull · (u − anchor) to f.
  bool newton(Vector v, T pull = 0, const Vector& anchor = {}) {
    const auto force = [&](const Vector& u) {
      Vector f = map(u);
      if (pull > 0) f += pull * Vector(u - anchor);
      return f;
    };
    projector_.project(v, u_);
    T best = infinity<T>;
    for (int iteration = 0, setbacks = 0; iteration < 16 && setbacks < 4; ++iteration) {
      Vector u = u_;
      if (const Matrix z = projector_.face().basis; z.cols() > 0) {
        // Where G is singular, the shift sends u far downhill, onto the constraint that must stop it.
        const Matrix inverse =
            inverted<T>(shifted<T>(inner<T>(z, product(h_, z)), pull + 4 * rounding * norm_));
        for (int refinement = 0; refinement < 3; ++refinement)
          u -= times(z, times(inverse, transposed_times(z, force(u))));
      }
      v = u - force(u);
      if (!tame(v)) return false;
      projector_.project(v, u_);
      const T residual = Vector(u_ - u).norm();
      if (residual <= allowed(u)) return true;
      setbacks += residual >= best ? 1 : 0;
      best = (std::min)(best, residual);
    }
    return false;
  }

  /// Solves a sequence of better conditioned problems, each pulled towards the solution of the one before.
  bool proximal() {
    projector_.project(point_, u_);
    Vector anchor = u_;
    T pull = T{0.1};
    T fall = 16;
    for (int round = 0; round < 32 && pull < 100; ++round) {
      if (!newton(anchor - map(anchor), pull, anchor)) {
        pull *= fall = (std::max)(std::sqrt(fall), T{2});
        continue;
      }
      anchor = u_;
      projector_.project(Vector(anchor - map(anchor)), u_);
      if (Vector(u_ - anchor).norm() <= allowed(anchor)) return true;
      pull = (std::max)(pull / fall, T{1e-10});
    }
    return false;
  }

  static constexpr T rounding = 256 * epsilon<T>;

  Vector scale_;
  Matrix h_;
  Vector value_;
  Vector point_;
  Polyhedron<T> set_;
  Projector<T> projector_;
  Vector u_ = point_;
  T norm_ = 1 + row_norms(h_).norm();
};

template <class T>
std::optional<Vec<T>> AffineVi<T>::solve() {
  Vector v = point_ - value_;
  if (!all_finite(h_) || !tame(v)) return std::nullopt;
  if (newton(v) || proximal()) return u_.cwiseProduct(scale_);
  // The splitting's speed depends on its step γ, in v = u − γ f, so each length tries several.
  T previous = 1;
  for (int iterations = 8; iterations <= 512; iterations *= 4) {
    for (const T step : {T{1}, T{0.125}, T{8}, T{1} / 128, T{128}}) {
      const Matrix resolvent = inverted<T>(shifted<T>(h_, 1 / step));
      const auto stretched = [&](T factor) {
        Vector result = u_;
        result += factor * Vector(v - u_);
        return result;
      };
      projector_.project(v, u_);
      v = stretched(step / previous);
      previous = step;
      for (int i = 0; i < iterations; ++i) {
        Vector residual = map(u_);
        residual += (1 / step) * Vector(v - u_);
        v -= times(resolvent, residual);
        if (!tame(v)) return std::nullopt;
        projector_.project(v, u_);
      }
      if (newton(stretched(1 / step))) return u_.cwiseProduct(scale_);
    }
  }
  return std::nullopt;
}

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
                                        detail::widened<Wide>(set))
                     .solve();
  if (!x) return std::nullopt;
  return Eigen::VectorX<T>(x->template cast<T>());
}

}  // namespace svip
