// The feasible set.
#pragma once

#include <svip/core/error.hpp>

namespace svip {

/// The set {x : lower ≤ x ≤ upper, A x ≤ b, E x = e}. Rows may be repeated, dependent or zero, and
/// of any scale. A call that throws leaves the set unchanged.
template <std::floating_point T = double>
class Polyhedron {
 public:
  using Scalar = T;                  ///< The type of the data.
  using Vector = Eigen::VectorX<T>;  ///< Bounds and right-hand sides.
  using Matrix = Eigen::MatrixX<T>;  ///< Constraint rows.

  /// All of Rⁿ.
  explicit Polyhedron(Index dimension) {
    if (dimension < 1) detail::fail("the dimension must be at least 1, but is ", dimension);
    lower_.setConstant(dimension, -detail::infinity<T>);
    upper_.setConstant(dimension, detail::infinity<T>);
    inequality_matrix_.resize(0, dimension);
    equality_matrix_.resize(0, dimension);
  }

  /// {x ≥ 0}.
  static Polyhedron orthant(Index dimension) {
    Polyhedron set(dimension);
    set.lower_.setZero();
    return set;
  }

  /// {lower ≤ x ≤ upper}.
  template <DenseExpression L, DenseExpression U>
  static Polyhedron box(const L& lower, const U& upper) {
    Polyhedron set(lower.size());
    set.set_bounds(lower, upper);
    return set;
  }

  /// {x ≥ 0, Σ x = total}.
  static Polyhedron simplex(Index dimension, T total = 1) {
    if (!(total >= 0)) detail::fail<EmptySet>("a simplex needs total >= 0, but total is ", total);
    Polyhedron set = orthant(dimension);
    set.add_equalities(Matrix::Ones(1, dimension), Vector::Constant(1, total));
    return set;
  }

  /// Replaces the bounds. Entries may be infinite.
  template <DenseExpression L, DenseExpression U>
  Polyhedron& set_bounds(const L& lower, const U& upper) {
    detail::require_shape(lower, dimension(), 1, "the lower bounds");
    detail::require_shape(upper, dimension(), 1, "the upper bounds");
    Vector low = lower.template cast<T>();
    Vector high = upper.template cast<T>();
    for (Index j = 0; j < dimension(); ++j) {
      if (std::isnan(low(j)) || std::isnan(high(j))) detail::fail("a bound of variable ", j, " is NaN");
      if (low(j) > high(j) || low(j) == detail::infinity<T> || high(j) == -detail::infinity<T>)
        detail::fail<EmptySet>("the set is empty: no number lies between variable ", j, "'s lower bound ",
                               low(j), " and upper bound ", high(j));
    }
    lower_.swap(low);
    upper_.swap(high);
    return *this;
  }

  /// Adds the rows A x ≤ b. An entry of b may be +∞, which switches its row off.
  template <DenseExpression A, DenseExpression B>
  Polyhedron& add_inequalities(const A& a, const B& b) {
    detail::require_shape(b, a.rows(), 1, "the right-hand side");
    const Vector limits = b.template cast<T>();
    for (Index i = 0; i < limits.size(); ++i)
      if (!(limits(i) > -detail::infinity<T>))
        detail::fail("an inequality's limit must be finite or +inf, but entry ", i, " is ", limits(i));
    append(inequality_matrix_, inequality_limits_, a.template cast<T>(), limits);
    return *this;
  }

  /// Adds the rows E x = e.
  template <DenseExpression E, DenseExpression V>
  Polyhedron& add_equalities(const E& matrix, const V& values) {
    detail::require_shape(values, matrix.rows(), 1, "the right-hand side");
    const Vector converted = values.template cast<T>();
    detail::require_finite(converted, "the right-hand side");
    append(equality_matrix_, equality_values_, matrix.template cast<T>(), converted);
    return *this;
  }

  /// The number of variables.
  [[nodiscard]] Index dimension() const { return lower_.size(); }
  /// Lower bounds; −∞ where there is none.
  [[nodiscard]] const Vector& lower() const { return lower_; }
  /// Upper bounds; +∞ where there is none.
  [[nodiscard]] const Vector& upper() const { return upper_; }
  /// A, with rows in the order they were added.
  [[nodiscard]] const Matrix& inequality_matrix() const { return inequality_matrix_; }
  /// b.
  [[nodiscard]] const Vector& inequality_limits() const { return inequality_limits_; }
  /// E, with rows in the order they were added.
  [[nodiscard]] const Matrix& equality_matrix() const { return equality_matrix_; }
  /// e.
  [[nodiscard]] const Vector& equality_values() const { return equality_values_; }

 private:
  void append(Matrix& matrix, Vector& side, const Matrix& rows, const Vector& values) const {
    detail::require_shape(rows, values.size(), dimension(), "the constraint matrix");
    detail::require_finite(rows, "the constraint matrix");
    Matrix taller(matrix.rows() + rows.rows(), dimension());
    Vector longer(taller.rows());
    taller.topRows(matrix.rows()) = matrix;
    taller.bottomRows(rows.rows()) = rows;
    longer.head(side.size()) = side;
    longer.tail(values.size()) = values;
    matrix.swap(taller);
    side.swap(longer);
  }

  Vector lower_;
  Vector upper_;
  Matrix inequality_matrix_;
  Vector inequality_limits_;
  Matrix equality_matrix_;
  Vector equality_values_;
};

}  // namespace svip
