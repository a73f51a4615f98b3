// A Jacobian given as a sum of sparse and low-rank terms.
#pragma once

#include <svip/core/error.hpp>
#include <svip/linalg/gram.hpp>

namespace svip {

/// What an oracle's `add_jacobian(x, sample, terms)` writes to. A sample then costs only its own terms, and
/// those of rank one are multiplied out in blocks.
template <std::floating_point T>
class JacobianTerms {
  using Wide = detail::Wide<T>;

 public:
  /// An n × n sum that starts at zero.
  explicit JacobianTerms(Index n)
      : sum_(detail::Mat<Wide>::Zero(detail::dense_dimension(n, "a Jacobian"), n)) {}

  /// Adds to ∂F_row / ∂x_column.
  void add(Index row, Index column, T value) {
    if (row < 0 || column < 0 || row >= sum_.rows() || column >= sum_.rows())
      detail::fail<std::out_of_range>("a Jacobian entry needs indices in [0, ", sum_.rows(), "), but has (",
                                      row, ", ", column, ")");
    sum_(row, column) += Wide{value};
  }

  /// Adds weight · M for a sparse M.
  template <SparseExpression M>
  void add(const M& matrix, T weight = 1) {
    detail::require_shape(matrix, sum_.rows(), sum_.rows(), "a sparse Jacobian term");
    detail::for_each_entry(matrix, [&](Index i, Index j, auto value) { sum_(i, j) += Wide{weight} * value; });
  }

  /// Adds weight · u vᵀ.
  template <DenseExpression U, DenseExpression V>
  void add_outer(const U& u, const V& v, T weight = 1) {
    const Index n = sum_.rows();
    detail::require_shape(u, n, 1, "a factor of a rank-one term");
    detail::require_shape(v, n, 1, "a factor of a rank-one term");
    if (left_.size() == 0) right_ = left_.setZero(detail::Padded<Wide>::length(n), 128);
    left_.col(pending_).head(n) = Wide{weight} * u.template cast<Wide>();
    right_.col(pending_).head(n) = v.template cast<Wide>();
    if (++pending_ == left_.cols()) multiply_out();
  }

  /// Writes the sum to `out`, and starts again from zero.
  template <DenseExpression M>
  void move_to(M& out) {
    multiply_out();
    out = sum_.template cast<typename M::Scalar>();
    sum_.setZero();
  }

 private:
  void multiply_out() {
    if (pending_ > 0)
      detail::add_gram(detail::columns(left_), detail::columns(right_), sum_.rows(), pending_, false, sum_);
    pending_ = 0;
  }

  detail::Mat<Wide> sum_;
  detail::Mat<Wide> left_;
  detail::Mat<Wide> right_;
  Index pending_ = 0;
};

}  // namespace svip
