// What a projection reports besides its point.
#pragma once

#include <ostream>
#include <svip/linalg/dense.hpp>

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

/// Prints the constraint's name.
inline std::ostream& operator<<(std::ostream& out, const Constraint& constraint) {
  switch (constraint.kind) {
    case Constraint::Kind::equality: return out << "equality " << constraint.index;
    case Constraint::Kind::inequality: return out << "inequality " << constraint.index;
    case Constraint::Kind::lower_bound: return out << "the lower bound of x[" << constraint.index << ']';
    case Constraint::Kind::upper_bound: return out << "the upper bound of x[" << constraint.index << ']';
  }
  return out;
}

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
  Eigen::MatrixX<T> basis;  ///< Z: orthonormal columns; exactly zero for a variable that cannot move.
};

/// The point of a face nearest to another, and how the face lets each variable move, in O(n) memory.
template <std::floating_point T>
struct FacePoint {
  Eigen::VectorX<T> point;  ///< The nearest point.
  Eigen::VectorX<T>
      freedom;  ///< The diagonal of Z Zᵀ: zero for a pinned variable; its sum is the face's dimension.
};

namespace detail {

template <class T>
struct ActiveConstraint {
  Constraint constraint;
  T multiplier;
};

/// Zeroes the rows of an orthonormal basis that hold only rounding error.
template <class T>
void clear_pinned_rows(Eigen::MatrixX<T>& basis) {
  const Vec<T> norms = row_norms(basis);
  for (Index j = 0; j < basis.cols(); ++j)
    for (Index i = 0; i < basis.rows(); ++i)
      if (norms(i) <= 4 * static_cast<T>(basis.rows()) * epsilon<T>) basis(i, j) = 0;
}

template <class T>
FacePoint<T> nearest_on(const Face<T>& face, const Vec<T>& y) {
  return {face.point + times<T>(face.basis, transposed_times<T>(face.basis, y - face.point)),
          each(row_norms(face.basis)).square()};
}

}  // namespace detail
}  // namespace svip
