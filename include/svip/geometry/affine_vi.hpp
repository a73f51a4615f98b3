// Affine variational inequalities over a polyhedron.
#pragma once

#include <optional>
#include <svip/geometry/interior_point.hpp>
#include <svip/geometry/projector.hpp>
#include <svip/geometry/sparse_vi.hpp>
#include <svip/linalg/decompositions.hpp>

namespace svip {
namespace detail {

/// The problem of f(x) = value + H (x − point), in the variables u = x / scale. From a point near the
/// solution, semismooth Newton steps finish at once. Otherwise the interior-point method leads them there.
/// They iterate on v, with u = Π(v), so the projector ends on the solution's face.
template <class T>
class AffineVi {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  AffineVi(const Matrix& h, const Vector& value, const Vector& point, const Polyhedron<T>& set)
      : scale_(natural_scale(h, set)),
        h_(scaled(scale_, h, scale_)),
        value_(each(value).times(scale_)),
        point_(each(point).over(scale_)),
        set_(rescaled(set, scale_)),
        projector_(set_) {}

  /// A solution in the caller's variables, if one is found. `watch` is called between factorisations, and may
  /// throw.
  std::optional<Vector> solve(const std::function<void()>& watch = {});

  /// Whether solve() found that there is none.
  [[nodiscard]] bool refuted() const { return refuted_; }

  [[nodiscard]] bool is_monotone() const {
    return cholesky<T>(shifted<T>(symmetric_part(h_), rounding * norm_)).size() > 0;
  }

  [[nodiscard]] const Vector& scale() const { return scale_; }
  /// The rest describe the scaled problem and its solution.
  [[nodiscard]] const Matrix& jacobian() const { return h_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return set_; }
  [[nodiscard]] const Projector<T>& projector() const { return projector_; }
  [[nodiscard]] Vector map(const Vector& u) const { return value_ + times<T>(h_, u - point_); }

 private:
  static constexpr T rounding = solver_rounding<T>();

  static bool tame(const Vector& v) {
    constexpr T headroom = 16;  // for the sums inside a projection
    return std::isfinite(headroom * v.squaredNorm());
  }

  /// The residual that rounding explains at u. A point that has run far beyond the problem's own `extent`
  /// must not excuse its residual.
  [[nodiscard]] T allowed(const Vector& u, T extent) const {
    constexpr T most_lost = T{1e-2};        // of the data, in the rounding of u
    constexpr T most_unbalanced = T{1e-6};  // of the value
    if (rounding * u.norm() > most_lost * (value_.norm() + extent)) return -1;
    return rounding * (norm_ * extent + value_.norm()) +
           (std::min)(rounding * norm_ * u.norm(), most_unbalanced * value_.norm());
  }

  /// The size of the terms of f(u) + pull · u.
  [[nodiscard]] Vector terms(const Vector& u, T pull) const {
    return each(value_).abs() + magnitudes(h_, u) + magnitudes(h_, point_) + pull * each(u).abs();
  }

  /// Solves on the face of Π(v), then moves v to u − f(u), until that projects back to u. It adds
  /// pull · (u − anchor) to f.
  bool newton(const Vector& anchor, T pull, const std::function<void()>& watch) {
    constexpr int most_iterations = 16;  // it converges at once, or else may cycle
    constexpr int most_setbacks = 4;
    constexpr int refinements = 3;  // which undo the shift where G is regular
    const auto force = [&](const Vector& u) -> Vector { return map(u) + pull * Vector(u - anchor); };
    Vector v = anchor - map(anchor);
    if (!tame(v)) return false;
    projector_.project(v, u_);
    const T extent = (std::max)({point_.norm(), anchor.norm(), u_.norm()});

    T best = infinity<T>;
    for (int iteration = 0, setbacks = 0; iteration < most_iterations && setbacks < most_setbacks;
         ++iteration) {
      if (watch) watch();
      Vector u = u_;
      T unbalanced = 0;
      if (const Matrix z = projector_.face().basis; z.cols() > 0) {
        // Where G is singular, the shift sends u far downhill, onto the constraint that must stop it.
        const Matrix inverse =
            inverted<T>(shifted<T>(inner<T>(z, product(h_, z)), pull + 4 * rounding * norm_));
        for (int refinement = 0; refinement < refinements; ++refinement)
          u -= times(z, times(inverse, transposed_times(z, force(u))));
        unbalanced = transposed_times(z, force(u)).norm();
      }
      v = u - force(u);
      if (!tame(v)) return false;
      projector_.project(v, u_);
      const T residual = Vector(u_ - u).norm();
      if (residual <= allowed(u, extent) && unbalanced <= rounding * terms(u, pull).norm()) return true;
      setbacks += residual >= best ? 1 : 0;
      best = (std::min)(best, residual);
    }
    return false;
  }

  /// Puts the projector on the face of a point that is a solution to about half the digits.
  void settle(const Vector& near, const std::function<void()>& watch) {
    constexpr T pull = T{1e-7};  // keeps the point in the middle of the solutions, and costs it no digit
    constexpr T nearness = T{1e-7};
    constexpr T shortening = 1000;
    if (newton(near, pull, watch) &&
        Vector(u_ - near).norm() <= std::sqrt(nearness) * (near.norm() + point_.norm()))
      return;
    // Rounding in f is too large for a whole step, so a shorter one finds the face.
    for (T step = 1; step > epsilon<T>; step /= shortening) {
      projector_.project(Vector(near - step * map(near)), u_);
      if (Vector(u_ - near).norm() <= nearness * near.norm()) return;
    }
  }

  Vector scale_;
  Matrix h_;
  Vector value_;
  Vector point_;
  Polyhedron<T> set_;
  Projector<T> projector_;
  Vector u_ = point_;
  T norm_ = 1 + row_norms(h_).norm();
  bool refuted_ = false;
};

template <class T>
std::optional<Vec<T>> AffineVi<T>::solve(const std::function<void()>& watch) {
  using Ending = typename InteriorPointResult<T>::Ending;
  if (!all_finite(h_) || !tame(point_ - value_)) return std::nullopt;
  if (!newton(point_, 0, watch)) {
    const auto [ending, near, multipliers] =
        InteriorPoint<T>({h_, map(Vector::Zero(point_.size())), set_}, watch).solve();
    refuted_ = ending == Ending::unsolvable;
    if (ending != Ending::solved || !tame(near)) return std::nullopt;
    settle(near, watch);
  }
  return each(u_).times(scale_);
}

inline constexpr const char* ill_conditioned_affine =
    "the affine problem is too ill-conditioned to be solved or refuted in this precision";

/// As solve_affine_vi, on dense algebra.
template <class T>
std::optional<Vec<T>> dense_affine_solution(const Mat<T>& h, const Vec<T>& b, const Polyhedron<T>& set) {
  AffineVi<T> problem(h, b, Vec<T>::Zero(b.size()), set);
  std::optional<Vec<T>> x = problem.solve();
  if (!x && !problem.refuted() && problem.is_monotone()) fail<std::runtime_error>(ill_conditioned_affine);
  return x;
}

/// The same on the algebra that suits H. Dense algebra keeps more digits, so it has the last word where it
/// can.
template <class T>
SVIP_COLD std::optional<Vec<T>> affine_solution(const SparseSum<T>& h, const Vec<T>& b,
                                                const Polyhedron<T>& set) {
  const Index n = b.size();
  if (n > max_dense_dimension || (n >= fewest_sparse_variables && is_sparse_enough(h.entries(), set))) {
    SparseAids aids;
    bool refuted = false;
    for (const Vec<T>& scale : {equilibrating_scale(h, set), natural_scale(h, set)}) {
      SparseVi<T> problem(h, b, Vec<T>::Zero(n), set, aids, scale);
      if (std::optional<Vec<T>> x = problem.solve()) return x;
      refuted = refuted || problem.refuted();
    }
    if (refuted && n > max_dense_dimension) return std::nullopt;
    if (n > max_dense_dimension) fail<std::runtime_error>(ill_conditioned_affine);
  }
  return dense_affine_solution(h.dense(), b, set);
}

}  // namespace detail

/// A point x of the set with (y − x)ᵀ(H x + b) ≥ 0 for all y in it. H may be non-symmetric and singular. If
/// it is monotone, nothing is returned only on proof that there is no such point, and std::runtime_error is
/// thrown if rounding error leaves the question open. Otherwise nothing means that none was found. A dense H
/// may have at most 5,000 variables; if most of its entries are zero, it is solved as a sparse one.
template <DenseExpression H, DenseExpression B, std::floating_point T>
std::optional<Eigen::VectorX<T>> solve_affine_vi(const H& h, const B& b, const Polyhedron<T>& set) {
  using Wide = detail::Wide<T>;
  const Index n = detail::dense_dimension(set.dimension(), "an affine variational inequality");
  detail::require_shape(h, n, n, "H");
  detail::require_finite(h, "H");
  detail::require_finite_vector(b, n, "b");
  const detail::Mat<Wide> dense = h.template cast<Wide>();
  const detail::Vec<Wide> offset = b.template cast<Wide>();
  const Polyhedron<Wide> wide = detail::widened<Wide>(set);
  const auto x =
      n >= detail::fewest_sparse_variables && detail::is_sparse_enough((dense.array() != 0).count(), wide)
          ? detail::affine_solution(detail::SparseSum<Wide>::of(dense), offset, wide)
          : detail::dense_affine_solution(dense, offset, wide);
  return x ? std::optional(Eigen::VectorX<T>(x->template cast<T>())) : std::nullopt;
}

/// The same for a sparse H, in any number of variables. The time grows with the fill of its factorisation.
/// Above 5,000 variables it also throws if H is not monotone and no point is found.
template <SparseExpression H, DenseExpression B, std::floating_point T>
std::optional<Eigen::VectorX<T>> solve_affine_vi(const H& h, const B& b, const Polyhedron<T>& set) {
  using Wide = detail::Wide<T>;
  const Index n = set.dimension();
  detail::require_shape(h, n, n, "H");
  detail::require_finite_vector(b, n, "b");
  detail::SparseSum<Wide> sum(n);
  detail::for_each_entry(h, [&](Index i, Index j, auto value) {
    if (!std::isfinite(value)) detail::fail("H must be finite, but entry (", i, ", ", j, ") is ", value);
    sum.add(i, j, static_cast<Wide>(value));
  });
  const auto x = detail::affine_solution<Wide>(sum, b.template cast<Wide>(), detail::widened<Wide>(set));
  return x ? std::optional(Eigen::VectorX<T>(x->template cast<T>())) : std::nullopt;
}

}  // namespace svip
