// A Jacobian given as a sum of sparse and low-rank terms.
#pragma once

#include <svip/core/error.hpp>
#include <svip/linalg/gram.hpp>
#include <svip/linalg/sparse_sum.hpp>

namespace svip {

/// What an oracle's `add_jacobian(x, sample, terms)` writes to. A sample then costs only its own terms, and
/// those of rank one are multiplied out in blocks.
template <std::floating_point T>
class JacobianTerms {
  using Wide = detail::Wide<T>;

 public:
  /// An n × n sum that starts at zero.
  explicit JacobianTerms(Index n)
      : n_(n), sum_(detail::Mat<Wide>::Zero(detail::dense_dimension(n, "a Jacobian"), n)) {}

  /// Used by the sparse path of solve. The sum must outlive this.
  explicit JacobianTerms(detail::SparseSum<Wide>& sum) : n_(sum.size()), sparse_(&sum) {}

  /// Adds to ∂F_row / ∂x_column.
  void add(Index row, Index column, T value) {
    if (row < 0 || column < 0 || row >= n_ || column >= n_)
      detail::fail<std::out_of_range>("a Jacobian entry needs indices in [0, ", n_, "), but has (", row, ", ",
                                      column, ")");
    add_entry(row, column, value);
  }

  /// Adds weight · M for a sparse M.
  template <SparseExpression M>
  void add(const M& matrix, T weight = 1) {
    detail::require_shape(matrix, n_, n_, "a sparse Jacobian term");
    detail::for_each_entry(matrix,
                           [&](Index i, Index j, auto value) { add_entry(i, j, Wide{weight} * value); });
  }

  /// Adds weight · u vᵀ.
  template <DenseExpression U, DenseExpression V>
  void add_outer(const U& u, const V& v, T weight = 1) {
    const Index n = n_;
    detail::require_shape(u, n, 1, "a factor of a rank-one term");
    detail::require_shape(v, n, 1, "a factor of a rank-one term");
    if (sparse_ != nullptr)
      return sparse_->add_outer(Wide{weight} * u.template cast<Wide>(), v.template cast<Wide>());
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
  EIGEN_STRONG_INLINE void add_entry(Index row, Index column, Wide value) {
    if (sparse_ != nullptr) return sparse_->add(row, column, value);
    sum_(row, column) += value;
  }

  void multiply_out() {
    if (pending_ > 0)
      detail::add_gram(detail::columns(left_), detail::columns(right_), sum_.rows(), pending_, false, sum_);
    pending_ = 0;
  }

  Index n_;
  detail::SparseSum<Wide>* sparse_ = nullptr;
  detail::Mat<Wide> sum_;
  detail::Mat<Wide> left_;
  detail::Mat<Wide> right_;
  Index pending_ = 0;
};

}  // namespace svip
