// The feasible set.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <svip/core/archive.hpp>
#include <svip/geometry/sparse_rows.hpp>

namespace svip {
namespace detail {

/// The library's own access to a Polyhedron's rows.
struct RowsOf {
  template <class Set>
  static auto& equalities(Set& set) {
    return set.equalities_;
  }
  template <class Set>
  static auto& inequalities(Set& set) {
    return set.inequalities_;
  }
};

}  // namespace detail

/// The set {x : lower ≤ x ≤ upper, A x ≤ b, E x = e}. Rows may be repeated, dependent or zero, and
/// of any scale; only their non-zero entries are stored. A call that throws leaves the set unchanged.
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

  /// The Cartesian product: the variables and rows of each factor follow those of the one before.
  static Polyhedron product(const std::vector<Polyhedron>& factors) {
    Index n = 0;
    for (const Polyhedron& factor : factors) n += factor.dimension();
    Polyhedron set(n);
    Index first = 0;
    const auto copy = [&](const Rows& from, Rows& to) {
      to.append(from.sides(), [&](Index i, auto add) {
        for (const auto& entry : from.row(i)) add(first + entry.column, entry.value);
      });
    };
    for (const Polyhedron& factor : factors) {
      set.lower_.segment(first, factor.dimension()) = factor.lower_;
      set.upper_.segment(first, factor.dimension()) = factor.upper_;
      copy(factor.inequalities_, set.inequalities_);
      copy(factor.equalities_, set.equalities_);
      first += factor.dimension();
    }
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

  /// Adds the rows A x ≤ b, dense or sparse. An entry of b may be +∞, which switches its row off.
  template <class A, DenseExpression B>
  requires DenseExpression<A> || SparseExpression<A> Polyhedron& add_inequalities(const A& a, const B& b) {
    detail::require_shape(b, a.rows(), 1, "the right-hand side");
    const Vector limits = b.template cast<T>();
    for (Index i = 0; i < limits.size(); ++i)
      if (!(limits(i) > -detail::infinity<T>))
        detail::fail("an inequality's limit must be finite or +inf, but entry ", i, " is ", limits(i));
    append(inequalities_, a, limits);
    return *this;
  }

  /// Adds the rows E x = e, dense or sparse.
  template <class E, DenseExpression V>
  requires DenseExpression<E> || SparseExpression<E> Polyhedron& add_equalities(const E& matrix,
                                                                                const V& values) {
    detail::require_shape(values, matrix.rows(), 1, "the right-hand side");
    const Vector converted = values.template cast<T>();
    detail::require_finite(converted, "the right-hand side");
    append(equalities_, matrix, converted);
    return *this;
  }

  /// The number of variables.
  [[nodiscard]] Index dimension() const { return lower_.size(); }
  /// Lower bounds; −∞ where there is none.
  [[nodiscard]] const Vector& lower() const { return lower_; }
  /// Upper bounds; +∞ where there is none.
  [[nodiscard]] const Vector& upper() const { return upper_; }
  /// A dense copy of A, with rows in the order they were added. At most 10⁸ entries.
  [[nodiscard]] Matrix inequality_matrix() const { return inequalities_.dense(dimension()); }
  /// b.
  [[nodiscard]] const Vector& inequality_limits() const { return inequalities_.sides(); }
  /// A dense copy of E, with rows in the order they were added. At most 10⁸ entries.
  [[nodiscard]] Matrix equality_matrix() const { return equalities_.dense(dimension()); }
  /// e.
  [[nodiscard]] const Vector& equality_values() const { return equalities_.sides(); }

 private:
  using Rows = detail::SparseRows<T>;
  friend struct detail::RowsOf;

  template <class M>
  void append(Rows& rows, const M& matrix, const Vector& sides) const {
    detail::require_shape(matrix, sides.size(), dimension(), "the constraint matrix");
    if constexpr (DenseExpression<M>) {
      const Matrix dense = matrix.template cast<T>();
      detail::require_finite(dense, "the constraint matrix");
      rows.append(sides, [&](Index i, auto add) {
        for (Index j = 0; j < dense.cols(); ++j) add(j, dense(i, j));
      });
    } else {
      std::vector<std::vector<typename Rows::Entry>> lists(static_cast<std::size_t>(sides.size()));
      detail::for_each_entry(matrix, [&](Index i, Index j, auto value) {
        if (!std::isfinite(static_cast<T>(value)))
          detail::fail("the constraint matrix must be finite, but entry (", i, ", ", j, ") is ", value);
        lists[static_cast<std::size_t>(i)].push_back({j, static_cast<T>(value)});
      });
      rows.append(sides, [&](Index i, auto add) {
        for (const auto& entry : lists[static_cast<std::size_t>(i)]) add(entry.column, entry.value);
      });
    }
  }

  Vector lower_;
  Vector upper_;
  Rows inequalities_;
  Rows equalities_;
};

namespace detail {

/// A hash of the bounds and rows, by which saved state recognises its set. Hashing the rows can cost more
/// than a projection, so it waits until it is asked for.
template <class T>
class Fingerprint {
 public:
  explicit Fingerprint(const Polyhedron<T>& set) : rows_{RowsOf::inequalities(set), RowsOf::equalities(set)} {
    for (Index j = 0; j < set.dimension(); ++j) bounds_ = mix(mix(bounds_, set.lower()(j)), set.upper()(j));
  }

  [[nodiscard]] std::string text() const {
    std::uint64_t hash = bounds_;
    for (const SparseRows<T>& rows : rows_) {
      hash = mix(hash, rows.size());
      for (Index i = 0; i < rows.size(); ++i) {
        hash = mix(hash, rows.sides()(i));
        for (const auto& entry : rows.row(i)) hash = mix(mix(hash, entry.column), entry.value);
      }
    }
    return std::to_string(hash);
  }

 private:
  template <class Number>
  static std::uint64_t mix(std::uint64_t hash, Number value) {
    return mixed(hash, std::bit_cast<std::uint64_t>(static_cast<double>(value)));
  }

  std::uint64_t bounds_ = 0;
  std::array<SparseRows<T>, 2> rows_;
};

}  // namespace detail

}  // namespace svip
