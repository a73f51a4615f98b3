// Cholesky, spectral and QR decompositions of plain matrices, and the generalised inverse.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <svip/linalg/reflections.hpp>

namespace svip::detail {

/// U with Uᵀ U = A; empty unless A is positive definite.
template <class T>
Mat<T> cholesky(const Mat<T>& a) {
  const Eigen::LLT<Mat<T>> factors(a);
  if (factors.info() != Eigen::Success) return {};
  Mat<T> upper = transposed(factors.matrixLLT());
  for (Index j = 0; j < upper.cols(); ++j)
    for (Index i = j + 1; i < upper.rows(); ++i) upper(i, j) = 0;
  return upper;
}

template <class T>
struct Spectrum {
  Vec<T> values;  // ascending
  Mat<T> vectors;
};

template <class T>
Spectrum<T> symmetric_spectrum(const Mat<T>& a) {
  if (a.size() == 0) return {};
  const T unit = largest_entry(a) > 0 ? largest_entry(a) : T{1};
  const Eigen::Tridiagonalization<Mat<T>> reduced(Mat<T>(a / unit));
  const Mat<T>& packed = reduced.packedMatrix();
  Vec<T> diagonal(a.rows());
  Vec<T> below(a.rows() - 1);
  for (Index j = 0; j < diagonal.size(); ++j) diagonal(j) = packed(j, j);
  for (Index j = 0; j < below.size(); ++j) below(j) = packed(j + 1, j);
  Eigen::SelfAdjointEigenSolver<Mat<T>> solver;
  solver.computeFromTridiagonal(diagonal, below);
  if (solver.info() != Eigen::Success)
    fail<std::runtime_error>(
        "a symmetric eigenvalue problem did not converge; its matrix may have overflowed");
  return {
      unit * solver.eigenvalues(),
      Reflections<T>::from_packed(packed, reduced.householderCoefficients()).times(solver.eigenvectors())};
}

/// A = range · R, with [range complement] orthogonal.
template <class T>
struct Orthogonalised {
  Mat<T> range;
  Mat<T> complement;
  Mat<T> r;
};

/// The same for columns that lie along distinct axes; with an empty R if they do not.
template <class T>
Orthogonalised<T> orthogonalise_axes(const Mat<T>& a) {
  const Index n = a.rows();
  Orthogonalised<T> result{Mat<T>::Zero(n, a.cols()), Mat<T>::Zero(n, n - a.cols()),
                           Mat<T>::Zero(a.cols(), a.cols())};
  Vec<T> taken = Vec<T>::Zero(n);
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < n; ++i) {
      if (a(i, j) == 0) continue;
      if (taken(i) != 0 || result.r(j, j) != 0) return {};
      taken(i) = result.range(i, j) = 1;
      result.r(j, j) = a(i, j);
    }
    if (result.r(j, j) == 0) return {};
  }
  for (Index i = 0, column = 0; i < n; ++i)
    if (taken(i) == 0) result.complement(i, column++) = 1;
  return result;
}

/// A may have no more columns than rows.
template <class T>
Orthogonalised<T> orthogonalise(const Mat<T>& a) {
  if (Orthogonalised<T> axes = orthogonalise_axes(a); axes.r.size() > 0) return axes;
  Mat<T> upper = a;
  const Mat<T> q = Reflections<T>::triangularise(upper).matrix();
  return {q.leftCols(a.cols()), q.rightCols(a.rows() - a.cols()), upper.topRows(a.cols())};
}

/// L with L Lᵀ = M, for a semi-definite M, by Cholesky with diagonal pivots. A pivot that has shrunk
/// to rounding error, relative to its own first value, is zero.
template <class T>
EIGEN_DONT_INLINE Mat<T> square_root(Mat<T> matrix) {
  const Index n = matrix.rows();
  const Vec<T> first = matrix.diagonal();
  if (n >= small_matrix) {
    // The blocked factorisation is several times faster, and needs no pivots while none of its own is small.
    const Mat<T> upper = cholesky(matrix);
    bool clear = upper.size() > 0;
    for (Index j = 0; j < n && clear; ++j)
      clear = upper(j, j) * upper(j, j) > std::cbrt(epsilon<T>) * first(j);
    if (clear) return transposed(upper);
  }
  Mat<T> root = Mat<T>::Zero(n, n);
  for (Index j = 0; j < n; ++j) {
    Index pivot = -1;
    T largest = 8 * static_cast<T>(n) * epsilon<T>;
    for (Index i = 0; i < n; ++i) {
      if (!(first(i) > 0 && matrix(i, i) / first(i) > largest)) continue;
      largest = matrix(i, i) / first(i);
      pivot = i;
    }
    if (pivot < 0) break;
    for (Index i = 0; i < n; ++i) root(i, j) = matrix(i, pivot) / std::sqrt(matrix(pivot, pivot));
    for (Index i = 0; i < n; ++i) matrix.col(i) -= root(i, j) * root.col(j);
  }
  return root;
}

template <class T>
struct PseudoInverse {
  Mat<T> inverse;     // A X A = A, and X maps into the complement of the null space
  Mat<T> null_space;  // orthonormal
};

/// Finds the rank by Gauss–Jordan elimination with complete pivoting; pivots up to `negligible` are zero.
template <class T>
PseudoInverse<T> pseudo_inverse(Mat<T> a, T negligible) {
  const Index n = a.rows();
  Mat<T> moves = Mat<T>::Identity(n, n);  // the original A times these is `a`
  Mat<T> inverse = Mat<T>::Zero(n, n);
  std::vector<Index> unused;
  std::vector<std::pair<Index, Index>> pivots;
  for (Index j = 0; j < n; ++j) unused.push_back(j);
  for (;;) {
    std::pair<Index, Index> at{-1, -1};
    T largest = negligible;
    for (const Index j : unused) {
      for (Index i = 0; i < n; ++i) {
        if (!(std::abs(a(i, j)) > largest)) continue;
        largest = std::abs(a(i, j));
        at = {i, j};
      }
    }
    const auto [row, column] = at;
    if (row < 0) break;
    std::erase(unused, column);
    pivots.push_back(at);
    for (Index j = 0; j < n; ++j) {
      if (j == column) continue;
      const T factor = a(row, j) / a(row, column);
      a.col(j) -= factor * a.col(column);
      moves.col(j) -= factor * moves.col(column);
      a(row, j) = 0;
    }
  }
  for (const auto& [row, column] : pivots) inverse.col(row) += (1 / a(row, column)) * moves.col(column);
  Mat<T> null_space = orthogonalise<T>(columns_of(moves, unused)).range;
  inverse -= product<T>(null_space, inner(null_space, inverse));
  return {inverse, null_space};
}

}  // namespace svip::detail
