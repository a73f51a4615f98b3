// Scalar, vector and matrix types shared by the whole library.
#pragma once

#include <Eigen/Core>
#include <concepts>
#include <limits>
#include <type_traits>

#if !EIGEN_VERSION_AT_LEAST(3, 4, 0)
#error "svip needs Eigen 3.4 or later"
#endif
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "svip cannot detect NaN or infinity under -ffast-math; add -fno-finite-math-only after it"
#endif

#ifdef EIGEN_DEFAULT_TO_ROW_MAJOR
#error "svip needs Eigen's matrices to be column-major by default; do not define EIGEN_DEFAULT_TO_ROW_MAJOR"
#endif

// Marks a function that seldom runs, which spares the optimiser much of its work.
#ifdef __GNUC__
#define SVIP_COLD [[gnu::cold]]
#else
#define SVIP_COLD
#endif

namespace svip {

/// Signed index and size, as in Eigen.
using Index = Eigen::Index;

/// A plain Eigen column vector of float, double or long double, of fixed or dynamic size.
template <class V>
concept RealVector = std::floating_point<typename V::Scalar> &&
    std::same_as<V, Eigen::Matrix<typename V::Scalar, V::RowsAtCompileTime, 1>>;

/// Any dense Eigen matrix, vector or expression of floating-point numbers.
template <class M>
concept DenseExpression = std::floating_point<typename M::Scalar> && requires(const M& m) {
  m.derived().array();
};

/// An Eigen sparse matrix of floating-point numbers, in either storage order.
template <class M>
concept SparseExpression =
    std::floating_point<typename M::Scalar> && !DenseExpression<M> && requires(const M& m) {
  m.eval().innerIndexPtr();
};

namespace detail {

class Archive;

template <class T>
using Vec = Eigen::VectorX<T>;

template <class T>
using Mat = Eigen::MatrixX<T>;

/// The type of sums and factorisations: float data is processed in double.
template <class T>
using Wide = std::common_type_t<T, double>;

template <class T>
inline constexpr T epsilon = std::numeric_limits<T>::epsilon();

template <class T>
inline constexpr T infinity = std::numeric_limits<T>::infinity();

/// Calls visit(row, column, value) for the stored entries of a sparse matrix. A stored one is read in place,
/// since Eigen will not copy one with repeated entries.
template <SparseExpression M, class Visit>
void for_each_entry(const M& expression, Visit visit) {
  if constexpr (requires {
                  expression.innerIndexPtr();
                  typename M::InnerIterator;
                }) {
    for (Index outer = 0; outer < expression.outerSize(); ++outer)
      for (typename M::InnerIterator it(expression, outer); it; ++it) visit(it.row(), it.col(), it.value());
  } else {
    for_each_entry(expression.eval(), visit);
  }
}

/// The largest n for which an n × n matrix is formed (200 MB in double).
inline constexpr Index max_dense_dimension = 5000;

/// The most entries in a dense matrix of constraints (800 MB in double).
inline constexpr Index max_dense_entries = 100000000;

}  // namespace detail
}  // namespace svip
