// The continuous Lyapunov equation, by the Bartels–Stewart method.
#pragma once

#include <svip/core/error.hpp>
#include <svip/linalg/decompositions.hpp>
#include <vector>

namespace svip {
namespace detail {

/// G = U T Uᵀ with T quasi-triangular, and what follows from it.
template <class T>
class SchurForm {
 public:
  using Matrix = Eigen::MatrixX<T>;

  explicit SchurForm(const Matrix& g) : rounding_(static_cast<T>(g.rows()) * epsilon<T> * largest_entry(g)) {
    const T unit = std::isnormal(largest_entry(g)) ? largest_entry(g) : T{1};
    Matrix hessenberg = g / unit;
    const Matrix q = Reflections<T>::reduce_to_hessenberg(hessenberg).matrix();
    Eigen::RealSchur<Matrix> schur(g.rows());
    schur.computeFromHessenberg(hessenberg, q, true);
    if (schur.info() != Eigen::Success) fail<std::runtime_error>("the Schur decomposition did not converge");
    t_ = unit * schur.matrixT();
    u_ = schur.matrixU();
    for (Index end = g.rows(); end > 0; end = blocks_.back().start) {
      const Index size = end > 1 && t_(end - 1, end - 2) != 0 ? 2 : 1;
      blocks_.push_back({end - size, size});
    }
  }

  /// The smallest real part of an eigenvalue plus `angle` times its modulus.
  [[nodiscard]] T smallest_margin(T angle) const {
    T smallest = infinity<T>;
    for (const auto [i, size] : blocks_) {
      const T modulus = size == 1
                            ? std::abs(t_(i, i))
                            : std::sqrt(std::abs(t_(i, i) * t_(i + 1, i + 1) - t_(i, i + 1) * t_(i + 1, i)));
      smallest =
          (std::min)(smallest, diagonal_block({i, size}).trace() / static_cast<T>(size) + angle * modulus);
    }
    return smallest;
  }

  /// Whether every eigenvalue's real part is positive by more than rounding error.
  [[nodiscard]] bool stable() const { return smallest_margin(0) > rounding_; }

  /// X with G X + X Gᵀ = Q: back-substitution on T Y + Y Tᵀ = Uᵀ Q U, from the last block to the first.
  [[nodiscard]] Matrix solve_lyapunov(const Matrix& q) const {
    Matrix y = product<T>(inner(u_, q), u_);
    for (const Span& j : blocks_) {
      for (const Span& i : blocks_) {
        solve_block(i, j, y);
        for (Index col = j.start; col < j.start + j.size; ++col)
          for (Index k = i.start; k < i.start + i.size; ++k)
            y.col(col).head(i.start) -= y(k, col) * t_.col(k).head(i.start);
      }
      for (Index k = j.start; k < j.start + j.size; ++k)
        for (Index col = 0; col < j.start; ++col) y.col(col) -= t_(col, k) * y.col(k);
    }
    return product<T>(product(u_, y), transposed(u_));
  }

 private:
  struct Span {
    Index start;
    Index size;
  };

  [[nodiscard]] Eigen::Block<const Matrix> diagonal_block(const Span& b) const {
    return t_.block(b.start, b.start, b.size, b.size);
  }

  /// Overwrites block (i, j) of y, which holds C, with the Y of T_ii Y + Y T_jjᵀ = C.
  void solve_block(const Span& i, const Span& j, Matrix& y) const {
    const Index unknowns = i.size * j.size;
    if (unknowns == 1) {
      y(i.start, j.start) /= t_(i.start, i.start) + t_(j.start, j.start);
      return;
    }
    Matrix system = Matrix::Zero(unknowns, unknowns);
    for (Index a = 0; a < j.size; ++a) {
      system.block(a * i.size, a * i.size, i.size, i.size) += diagonal_block(i);
      for (Index b = 0; b < j.size; ++b)
        system.block(a * i.size, b * i.size, i.size, i.size).diagonal().array() +=
            t_(j.start + a, j.start + b);
    }
    auto target = y.block(i.start, j.start, i.size, j.size);
    const Matrix stacked = target.reshaped();
    const Matrix solution = solved(system, stacked);
    target = solution.reshaped(i.size, j.size);
  }

  Matrix t_;
  Matrix u_;
  T rounding_;
  std::vector<Span> blocks_;  // diagonal blocks of T, last first
};

/// The smallest real part of an eigenvalue of G, after adding `angle` times its modulus.
template <class T>
T smallest_real_part(const Mat<T>& g, T angle = 0) {
  return SchurForm<T>(g).smallest_margin(angle);
}

/// X with G X + X Gᵀ = Q; empty unless G is stable.
template <class T>
Mat<T> lyapunov_solution(const Mat<T>& g, const Mat<T>& q) {
  const SchurForm<T> schur(g);
  return schur.stable() ? schur.solve_lyapunov(q) : Mat<T>();
}

}  // namespace detail

/// Solves G X + X Gᵀ = Q in O(n³). Neither matrix need be symmetric; X is exactly symmetric when Q is.
/// Throws std::invalid_argument unless every eigenvalue of G has a positive real part.
template <DenseExpression G, DenseExpression Q>
Eigen::MatrixX<typename G::Scalar> solve_lyapunov(const G& g, const Q& q) {
  using Scalar = typename G::Scalar;
  using T = detail::Wide<Scalar>;
  const Eigen::MatrixX<T> left = g.template cast<T>();
  const Eigen::MatrixX<T> right = q.template cast<T>();
  const Index n = left.rows();
  detail::require_shape(left, n, n, "G");
  detail::require_shape(right, n, n, "Q");
  if (n == 0) return {};
  detail::require_finite(left, "G");
  detail::require_finite(right, "Q");
  Eigen::MatrixX<T> x = detail::lyapunov_solution(left, right);
  if (x.size() == 0)
    detail::fail("G must be stable: every eigenvalue needs a real part above rounding error, but one has ",
                 detail::smallest_real_part(left));
  if (right == right.transpose()) x = detail::symmetric_part(x);
  Eigen::MatrixX<Scalar> result = x.template cast<Scalar>();
  if (!result.allFinite())
    detail::fail<std::overflow_error>("the Lyapunov solution overflows; rescale G or Q");
  return result;
}

}  // namespace svip
