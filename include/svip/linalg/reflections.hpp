// Householder's reductions to triangular and Hessenberg form, and their orthogonal factors. Many reflections
// at once act as I − V S⁻¹ Vᵀ, where S is the strict upper triangle of VᵀV plus diag(1/τ) (Joffrain et al.,
// 2006). That needs only `product` and `solved`, whereas Eigen's blocked reflections bring triangular kernels
// that would take a tenth of the time to compile solve.
#pragma once

#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// Q = H₀ H₁ …, where H_j = I − τ_j v_j v_jᵀ.
template <class T>
class Reflections {
 public:
  /// Overwrites A with the R of A = Q R. It may have no more columns than rows.
  static Reflections triangularise(Mat<T>& a) {
    Reflections q(a.rows(), a.cols(), 0);
    for (Index first = 0; first < a.cols(); first += panel) {
      const Index end = (std::min)(first + panel, a.cols());
      for (Index j = first; j < end; ++j) q.clear_column(a, j, end);
      if (const Index rest = a.cols() - end; rest > 0)
        a.rightCols(rest) -= q.panel_change(first, end, a.rightCols(rest), true);
    }
    return q;
  }

  /// Overwrites a square A with the H of A = Q H Qᵀ, which is zero below its first subdiagonal.
  static Reflections reduce_to_hessenberg(Mat<T>& a) {
    const Index n = a.rows();
    Reflections q(n, n - 1, 1);
    for (Index j = 0; j + 1 < n; ++j) {
      q.clear_column(a, j, n);
      const Vec<T> image = detail::times<T>(a, q.weights_(j) * q.vectors_.col(j));
      for (Index k = j + 1; k < n; ++k) a.col(k) -= q.vectors_(k, j) * image;
    }
    return q;
  }

  /// From the vectors that LAPACK and Eigen store below a subdiagonal, without their leading ones.
  static Reflections from_packed(const Mat<T>& packed, const Vec<T>& weights) {
    Reflections q(packed.rows(), packed.rows() - 1, 1);
    for (Index j = 0; j < q.weights_.size(); ++j) {
      q.weights_(j) = weights(j);
      for (Index i = j + 1; i < packed.rows() && weights(j) != 0; ++i)
        q.vectors_(i, j) = i == j + 1 ? T{1} : packed(i, j);
    }
    return q;
  }

  /// Q A.
  [[nodiscard]] Mat<T> times(Mat<T> a) const {
    Index end = weights_.size();
    for (; end > panel; end -= panel) a -= panel_change(end - panel, end, a, false);
    while (end > 0) reflect(--end, a, 0, a.cols());
    return a;
  }

  [[nodiscard]] Mat<T> matrix() const { return times(Mat<T>::Identity(vectors_.rows(), vectors_.rows())); }

 private:
  static constexpr Index panel = small_matrix;

  Reflections(Index rows, Index count, Index shift)
      : vectors_(Mat<T>::Zero(rows, count)), weights_(Vec<T>::Zero(count)), shift_(shift) {}

  /// Makes H_j zero that column of A below its leading row, and applies it to the columns before `end`.
  void clear_column(Mat<T>& a, Index j, Index end) {
    const Index top = j + shift_;
    const T head = a(top, j);
    const T tail = a.col(j).tail(a.rows() - top - 1).squaredNorm();
    if (!(tail <= (std::numeric_limits<T>::min)())) {
      a(top, j) = (head >= 0 ? -1 : 1) * std::sqrt(head * head + tail);  // the sign avoids cancellation
      weights_(j) = (a(top, j) - head) / a(top, j);
      vectors_(top, j) = 1;
      for (Index i = top + 1; i < a.rows(); ++i) vectors_(i, j) = a(i, j) / (head - a(top, j));
      reflect(j, a, j + 1, end);
    }
    for (Index i = top + 1; i < a.rows(); ++i) a(i, j) = 0;
  }

  EIGEN_DONT_INLINE void reflect(Index j, Mat<T>& a, Index first, Index end) const {
    const Index length = a.rows() - j - shift_;
    const auto v = vectors_.col(j).tail(length);
    for (Index k = first; k < end && weights_(j) != 0; ++k)
      a.col(k).tail(length) -= weights_(j) * v.dot(a.col(k).tail(length)) * v;
  }

  /// What the product of those reflections, or its transpose, takes away from A.
  [[nodiscard]] Mat<T> panel_change(Index first, Index end, const Mat<T>& a, bool transposes) const {
    const Mat<T> v = vectors_.middleCols(first, end - first);
    Mat<T> s = inner(v, v);
    for (Index j = 0; j < s.cols(); ++j) {
      s(j, j) = weights_(first + j) != 0 ? 1 / weights_(first + j) : T{1};
      for (Index i = j + 1; i < s.rows(); ++i) s(i, j) = 0;
    }
    return product(v, solved(transposes ? transposed(s) : s, inner(v, a)));
  }

  Mat<T> vectors_;  // zero for a reflection that does nothing
  Vec<T> weights_;  // τ
  Index shift_;     // of each vector's leading row from the diagonal
};

}  // namespace svip::detail
