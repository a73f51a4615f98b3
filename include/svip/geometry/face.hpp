// What a projection reports besides its point.
#pragma once

#include <svip/core/types.hpp>

namespace svip {

/// Names one constraint of a Polyhedron.
struct Constraint {
  /// The four families of constraints.
  enum class Kind { equality, inequality, lower_bound, upper_bound };

  Kind kind;    ///< Its family.
  Index index;  ///< The row of an equality or inequality; the variable of a bound.

  /// Whether both name the same constraint.
  bool operator==(const Constraint&) const = default;
};

/// Lagrange multipliers of x = Π(y), in the scale of the rows as given:
/// y − x = Eᵀ equalities + Aᵀ inequalities − lower + upper.
template <std::floating_point T>
struct Multipliers {
  Eigen::VectorX<T> equalities;    ///< One per row of E, of either sign.
  Eigen::VectorX<T> inequalities;  ///< One per row of A, never negative.
  Eigen::VectorX<T> lower;         ///< One per variable, never negative.
  Eigen::VectorX<T> upper;         ///< One per variable, never negative.
};

/// The affine set {point + basis · u} on which the active constraints hold with equality.
template <std::floating_point T>
struct Face {
  Eigen::VectorX<T> point;  ///< A point of the face.
  Eigen::MatrixX<T>
      basis;  ///< Z: orthonormal columns. The row of a variable that cannot move is exactly zero.
};

namespace detail {

template <class T>
struct ActiveConstraint {
  Constraint constraint;
  T multiplier;
};

}  // namespace detail
}  // namespace svip
