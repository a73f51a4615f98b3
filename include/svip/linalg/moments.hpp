// Running means and covariances. Both work in blocks, which is faster than updating at each
// term, and keeps rounding error from growing with the length of the stream.
#pragma once

#include <cstdint>
#include <svip/core/types.hpp>

namespace svip::detail {

/// The mean of a stream of vectors or matrices.
template <class T, int Rows, int Cols = 1>
class RunningMean {
 public:
  using Value = Eigen::Matrix<T, Rows, Cols>;

  explicit RunningMean(Index rows, Index cols = 1) : folded_(Value::Zero(rows, cols)), block_(folded_) {}

  template <class M>
  EIGEN_STRONG_INLINE void add(const M& term) {
    block_ += term.template cast<T>();
    if (++count_ % block_length == 0) fold();
  }

  [[nodiscard]] std::int64_t count() const { return count_; }

  [[nodiscard]] Value mean() const {
    if (count_ == 0) return folded_;
    return folded_ + (block_ - static_cast<T>(count_ % block_length) * folded_) / static_cast<T>(count_);
  }

 private:
  static constexpr std::int64_t block_length = 1024;

  void fold() {
    folded_ += (block_ - static_cast<T>(block_length) * folded_) / static_cast<T>(count_);
    block_.setZero();
  }

  Value folded_;  // mean of the complete blocks
  Value block_;   // sum of the current block
  std::int64_t count_ = 0;
};

/// The weighted scatter Σ w (v − c)(v − c)ᵀ of a stream of vectors. Each block is centred on its own
/// mean, multiplied out in one symmetric product, and merged by the pairwise update formula.
template <class T, int N>
class RunningScatter {
 public:
  using Vector = Eigen::Matrix<T, N, 1>;
  using Matrix = Eigen::MatrixX<T>;

  explicit RunningScatter(Index n)
      : block_(Block::Zero(n, block_length + 1)),
        weights_(block_length + 1),
        mean_(Vector::Zero(n)),
        block_mean_(mean_),
        scatter_(Matrix::Zero(n, n)) {}

  template <class V>
  EIGEN_STRONG_INLINE void add(const V& term, T weight = 1) {
    block_.col(pending_) = term.template cast<T>();
    weights_(pending_) = weight;
    if (++pending_ == block_length) fold();
  }

  /// The scatter about the weighted mean.
  [[nodiscard]] Matrix scatter() const { return folded().scatter_.template selfadjointView<Eigen::Lower>(); }

  /// The scatter about another point.
  [[nodiscard]] Matrix scatter_about(const Vector& centre) const {
    const RunningScatter all = folded();
    const Vector offset = all.mean_ - centre;
    return all.scatter() + all.weight_ * offset * offset.transpose();
  }

 private:
  using Block = Eigen::Matrix<T, N, Eigen::Dynamic>;
  static constexpr Index block_length = 127;  // one more column carries the merge term
  static constexpr Index tile = 64;           // keeps Eigen's product buffers off the heap

  [[nodiscard]] RunningScatter folded() const {
    RunningScatter all = *this;
    if (pending_ > 0) all.fold();
    return all;
  }

  void fold() {
    const T block_weight = weights_.head(pending_).sum();
    const T total = weight_ + block_weight;
    // Working relative to the first term makes a constant stream give exactly zero.
    block_mean_.setZero();
    for (Index i = 1; i < pending_; ++i) block_mean_ += weights_(i) * (block_.col(i) - block_.col(0));
    block_mean_ = block_.col(0) + block_mean_ / block_weight;
    block_.col(pending_) = mean_;
    weights_(pending_) = weight_ * block_weight / total;
    multiply_out(pending_ + 1);
    mean_ += (block_mean_ - mean_) * (block_weight / total);
    weight_ = total;
    pending_ = 0;
  }

  /// Adds Σ w (v − m)(v − m)ᵀ over the first `count` columns to the lower triangle; m is the block's mean.
  void multiply_out(Index count) {
    if constexpr (N != Eigen::Dynamic && N <= 4) {
      Eigen::Matrix<T, N, N> sum = Eigen::Matrix<T, N, N>::Zero();
      for (Index i = 0; i < count; ++i) {
        const Vector centred = block_.col(i) - block_mean_;
        sum.noalias() += (weights_(i) * centred) * centred.transpose();
      }
      scatter_ += sum;
    } else {
      const Index n = block_.rows();
      for (Index i = 0; i < count; ++i)
        block_.col(i) = (block_.col(i) - block_mean_) * std::sqrt(weights_(i));
      const Eigen::Map<const Matrix> centred(block_.data(), n, count);
      for (Index j = 0; j < n; j += tile) {
        const Index width = (std::min)(tile, n - j);
        for (Index i = j; i < n; i += tile) {
          const Index height = (std::min)(tile, n - i);
          scatter_.block(i, j, height, width).noalias() +=
              centred.middleRows(i, height) * centred.middleRows(j, width).transpose();
        }
      }
    }
  }

  Block block_;
  Eigen::VectorX<T> weights_;
  Vector mean_;
  Vector block_mean_;
  Matrix scatter_;  // only the lower triangle counts
  T weight_ = 0;
  Index pending_ = 0;
};

}  // namespace svip::detail
