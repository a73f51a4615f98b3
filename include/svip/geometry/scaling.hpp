// A change of variables that removes the units of x and of F.
#pragma once

#include <svip/geometry/polyhedron.hpp>

namespace svip::detail {

/// The set {u : diag(scale) u ∈ set}, in another scalar type.
template <class T, class S>
Polyhedron<T> rescaled(const Polyhedron<S>& set, const Eigen::VectorX<T>& scale) {
  Polyhedron<T> result = Polyhedron<T>::box(set.lower().template cast<T>().cwiseQuotient(scale),
                                            set.upper().template cast<T>().cwiseQuotient(scale));
  result.add_inequalities(set.inequality_matrix().template cast<T>() * scale.asDiagonal(),
                          set.inequality_limits());
  result.add_equalities(set.equality_matrix().template cast<T>() * scale.asDiagonal(), set.equality_values());
  return result;
}

/// The scale at which variable j weighs as much as the scaled variables in one of its rows; ∞ if none has
/// any.
template <class T>
T scale_from_rows(const Eigen::MatrixX<T>& rows, const Eigen::VectorX<T>& scale, Index j) {
  T best = infinity<T>;
  for (Index i = 0; i < rows.rows(); ++i) {
    if (rows(i, j) == 0) continue;
    if (const T others = rows.row(i).cwiseAbs().dot(scale); others > 0)
      best = (std::min)(best, others / std::abs(rows(i, j)));
  }
  return best;
}

/// Powers of two d that bring the largest entries of D H D near one. They keep bounds exact.
/// A variable without curvature takes its scale from its couplings in H, or else in the constraints.
template <class T>
Eigen::VectorX<T> natural_scale(const Eigen::MatrixX<T>& h, const Polyhedron<T>& set) {
  Eigen::VectorX<T> scale = (h.diagonal().array() != 0).select(h.diagonal().array().abs().rsqrt(), T{0});
  for (Index j = 0; j < scale.size(); ++j) {
    if (scale(j) > 0) continue;
    const Eigen::VectorX<T> coupling = h.col(j).cwiseAbs().cwiseMax(h.row(j).transpose().cwiseAbs());
    T value = 1 / coupling.cwiseProduct(scale).maxCoeff();
    if (!std::isfinite(value)) value = 1 / std::sqrt(coupling.maxCoeff());
    if (!std::isfinite(value))
      value = (std::min)(scale_from_rows(set.inequality_matrix(), scale, j),
                         scale_from_rows(set.equality_matrix(), scale, j));
    scale(j) = std::isfinite(value) ? value : T{1};
  }
  // Ruiz's equilibration shrinks the rows in which a skew part dwarfs the diagonal.
  for (int pass = 0; pass < 8; ++pass) {
    const Eigen::MatrixX<T> sizes = (scale.asDiagonal() * h * scale.asDiagonal()).cwiseAbs();
    const Eigen::VectorX<T> largest =
        sizes.rowwise().maxCoeff().cwiseMax(sizes.colwise().maxCoeff().transpose()).cwiseMax(T{1});
    if (!(largest.maxCoeff() > 2)) break;
    scale = scale.cwiseQuotient(largest.cwiseSqrt());
  }
  for (T& entry : scale) entry = std::ldexp(T{1}, std::clamp(std::ilogb(entry), -200, 200));
  return scale;
}

}  // namespace svip::detail
