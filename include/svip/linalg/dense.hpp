// Dense products and linear systems on plain matrices. Eigen compiles its kernels anew for each type of
// expression, so the code outside the stepping loop reaches them only through these functions, which are
// kept out of line.
#pragma once

#include <Eigen/LU>
#include <svip/core/error.hpp>
#include <svip/linalg/entries.hpp>
#include <tuple>
#include <vector>

namespace svip::detail {

template <class T>
EIGEN_DONT_INLINE Mat<T> transposed(const Mat<T>& a) {
  Mat<T> result(a.cols(), a.rows());
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = 0; i < a.rows(); ++i) result(j, i) = a(i, j);
  return result;
}

/// Below this size a matrix is not worth searching for structure.
inline constexpr Index small_matrix = 48;

/// Whether going through A's non-zero entries beats a blocked product, which is some 25 times faster for
/// each.
template <class T>
bool is_sparse(const Mat<T>& a) {
  constexpr Index speed_ratio = 25;
  if ((std::min)(a.rows(), a.cols()) < small_matrix) return false;
  Index left = a.size() / speed_ratio;
  for (Index i = 0; i < a.size() && left >= 0; ++i) left -= a.data()[i] != 0 ? 1 : 0;
  return left >= 0;
}

/// A B. The bases and normals of bounds are nearly all zeros, and so are many Jacobians.
template <class T>
EIGEN_DONT_INLINE Mat<T> product(const Mat<T>& a, const Mat<T>& b) {
  Mat<T> result = Mat<T>::Zero(a.rows(), b.cols());
  if (is_sparse(b)) {
    for (Index j = 0; j < b.cols(); ++j)
      for (Index k = 0; k < b.rows(); ++k)
        if (b(k, j) != 0) result.col(j) += b(k, j) * a.col(k);
  } else if (b.cols() >= small_matrix && is_sparse(a)) {
    std::vector<std::tuple<Index, Index, T>> entries;
    for (Index k = 0; k < a.cols(); ++k)
      for (Index i = 0; i < a.rows(); ++i)
        if (a(i, k) != 0) entries.emplace_back(i, k, a(i, k));
    for (Index j = 0; j < b.cols(); ++j)
      for (const auto& [i, k, value] : entries) result(i, j) += value * b(k, j);
  } else {
    result.noalias() += a * b;
  }
  return result;
}

/// Aᵀ B.
template <class T>
EIGEN_DONT_INLINE Mat<T> inner(const Mat<T>& a, const Mat<T>& b) {
  return product<T>(transposed(a), b);
}

/// A Aᵀ, exactly symmetric.
template <class T>
EIGEN_DONT_INLINE Mat<T> outer(const Mat<T>& a) {
  Mat<T> result = product<T>(a, transposed(a));
  for (Index j = 0; j < result.cols(); ++j)
    for (Index i = 0; i < j; ++i) result(i, j) = result(j, i);
  return result;
}

/// A v.
template <class T>
EIGEN_DONT_INLINE Vec<T> times(const Mat<T>& a, const Vec<T>& v) {
  Vec<T> result = Vec<T>::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) result += v(j) * a.col(j);
  return result;
}

/// Aᵀ v.
template <class T>
EIGEN_DONT_INLINE Vec<T> transposed_times(const Mat<T>& a, const Vec<T>& v) {
  Vec<T> result(a.cols());
  for (Index j = 0; j < a.cols(); ++j) result(j) = a.col(j).dot(v);
  return result;
}

/// |A| |v|: the size of the terms of A v.
template <class T>
EIGEN_DONT_INLINE Vec<T> magnitudes(const Mat<T>& a, const Vec<T>& v) {
  Vec<T> result = Vec<T>::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = 0; i < a.rows(); ++i) result(i) += std::abs(a(i, j) * v(j));
  return result;
}

/// In magnitude.
template <class T>
EIGEN_DONT_INLINE T largest_entry(const Mat<T>& a) {
  T largest = 0;
  for (Index i = 0; i < a.size(); ++i) largest = (std::max)(largest, std::abs(a.data()[i]));
  return largest;
}

/// The length of a vector, however large or small its entries are.
template <class T>
EIGEN_DONT_INLINE T safe_norm(const Vec<T>& v) {
  const T plain = v.norm();
  if (std::isnormal(plain * plain * epsilon<T>) || v.size() == 0) return plain;
  const T largest = v.cwiseAbs().maxCoeff();
  return std::isnormal(largest) ? largest * (v / largest).norm() : plain;
}

/// The length of each row.
template <class T>
EIGEN_DONT_INLINE Vec<T> row_norms(const Mat<T>& a) {
  Vec<T> result = Vec<T>::Zero(a.rows());
  Vec<T> sums = result;
  for (Index j = 0; j < a.cols(); ++j) {
    result += a.col(j).cwiseAbs2();
    sums += a.col(j).cwiseAbs();
  }
  for (Index i = 0; i < a.rows(); ++i)
    result(i) = sums(i) == 0 || std::isnormal(result(i) * epsilon<T>) ? std::sqrt(result(i))
                                                                      : safe_norm<T>(a.row(i).transpose());
  return result;
}

template <class T>
Vec<T> column_norms(const Mat<T>& a) {
  return row_norms(transposed(a));
}

/// diag(left) A diag(right). An empty vector stands for ones.
template <class T>
EIGEN_DONT_INLINE Mat<T> scaled(const Vec<T>& left, Mat<T> a, const Vec<T>& right = {}) {
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = 0; i < a.rows(); ++i)
      a(i, j) = (left.size() > 0 ? left(i) * a(i, j) : a(i, j)) * (right.size() > 0 ? right(j) : T{1});
  return a;
}

/// (A + sign · Aᵀ) / 2.
template <class T>
EIGEN_DONT_INLINE Mat<T> symmetric_part(Mat<T> a, T sign = 1) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i <= j; ++i) {
      a(i, j) = a(i, j) / 2 + sign * a(j, i) / 2;
      a(j, i) = sign * a(i, j);
    }
  }
  return a;
}

/// A + shift · I.
template <class T>
EIGEN_DONT_INLINE Mat<T> shifted(Mat<T> a, T shift) {
  for (Index j = 0; j < a.cols(); ++j) a(j, j) += shift;
  return a;
}

/// A⁻¹ B, by LU with partial pivoting. Not finite if A is singular.
template <class T>
Mat<T> solved(const Mat<T>& a, const Mat<T>& b) {
  if (b.size() == 0) return b;
  Vec<T> reciprocals(a.rows());
  bool diagonal = true;
  for (Index j = 0; j < a.cols() && diagonal; ++j) {
    reciprocals(j) = 1 / a(j, j);
    for (Index i = 0; i < a.rows(); ++i) diagonal = diagonal && (i == j || a(i, j) == 0);
  }
  if (diagonal) return scaled(reciprocals, b);
  return Eigen::PartialPivLU<Mat<T>>(a).solve(b);
}

template <class T>
EIGEN_DONT_INLINE Mat<T> inverted(const Mat<T>& a) {
  return solved<T>(a, Mat<T>::Identity(a.rows(), a.rows()));
}

/// The chosen columns, in the order given.
template <class T, class Indices>
EIGEN_DONT_INLINE Mat<T> columns_of(const Mat<T>& a, const Indices& indices) {
  Mat<T> result(a.rows(), std::ssize(indices));
  for (Index j = 0; const Index index : indices) result.col(j++) = a.col(index);
  return result;
}

/// Appends factor · column.
template <class T>
EIGEN_DONT_INLINE void append_column(Mat<T>& matrix, const Vec<T>& column, T factor = 1) {
  matrix.conservativeResize(column.size(), matrix.cols() + 1);
  for (Index i = 0; i < column.size(); ++i) matrix(i, matrix.cols() - 1) = factor * column(i);
}

/// The part of v that is orthogonal to the columns of an orthonormal basis, by Gram–Schmidt done twice.
template <class T>
EIGEN_DONT_INLINE Vec<T> orthogonal_part(const Mat<T>& basis, Vec<T> v) {
  for (int pass = 0; pass < 2; ++pass) v -= times(basis, transposed_times(basis, v));
  return v;
}

/// Adds a column to an orthonormal basis if more than `least` of v's length lies outside its span.
template <class T>
void extend_basis(Mat<T>& basis, const Vec<T>& v, T least) {
  if (const Vec<T> rest = orthogonal_part(basis, v); rest.norm() > least * v.norm())
    append_column(basis, rest, 1 / rest.norm());
}

/// The size of A v, if the entries of v have random signs.
template <class T>
Vec<T> scattered(const Mat<T>& a, const Vec<T>& v) {
  return row_norms(scaled<T>({}, a, v));
}

}  // namespace svip::detail
