// Running means and covariances. Both work in blocks, which is faster than updating at each
// term, and keeps rounding error from growing with the length of the stream.
#pragma once

#include <cstdint>
#include <svip/core/archive.hpp>
#include <svip/linalg/gram.hpp>
#include <utility>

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

  void transfer(Archive& archive) { archive(folded_, block_, count_); }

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

/// Subtracts from the first `count` padded columns their weighted mean, which goes to `mean`. Returns the
/// total weight.
template <class T>
T centre_columns(Mat<T>& block, const Vec<T>& column_weights, Index count, Vec<T>& mean) {
  using Pack = typename Padded<T>::Pack;
  const Index stride = block.rows();
  const T* weights = column_weights.data();
  const T total = column_weights.head(count).sum();
  for (Index row = 0; row < stride; row += Padded<T>::lanes) {
    const auto at = [start = block.data() + row, stride](Index i) {
      return Eigen::Map<Pack>(start + i * stride);
    };
    // Working relative to the first term makes a constant stream give exactly zero.
    const Pack first = at(0);
    Pack odd = Pack::Zero();
    Pack even = odd;
    for (Index i = 1; i < count; i += 2) {
      odd += weights[i] * (at(i) - first);
      if (i + 1 < count) even += weights[i + 1] * (at(i + 1) - first);
    }
    const Pack centre = first + (odd + even) / total;
    for (Index i = 0; i < count; ++i) at(i) -= centre;
    Eigen::Map<Pack>(mean.data() + row) = centre;
  }
  return total;
}

/// The weighted scatter Σ w (v − c)(v − c)ᵀ of a stream of vectors. Each block is centred on its own
/// mean, multiplied out in one symmetric product, and merged by the pairwise update formula.
/// The diagonal form takes O(n) memory, and applies that formula to each term.
template <class T>
class RunningScatter {
 public:
  static constexpr Index block_length = 256;

  explicit RunningScatter(Index n, bool diagonal = false)
      : n_(n),
        diagonal_(diagonal),
        block_(
            Mat<T>::Zero(Padded<T>::length(n), diagonal ? 0 : block_length + 1)),  // one for the merge term
        weights_(Vec<T>::Ones(block_.cols())),
        mean_(Vec<T>::Zero(block_.rows())),
        block_mean_(Vec<T>::Zero(diagonal ? 0 : block_.rows())),
        scatter_(Mat<T>::Zero(n, diagonal ? 1 : n)) {}

  template <class V>
  EIGEN_STRONG_INLINE void add(const V& term, T weight = 1) {
    if (diagonal_) return add_to_diagonal(term, weight);
    Eigen::Map<Eigen::Matrix<T, V::RowsAtCompileTime, 1>>(&block_(0, pending_), n_) = term.template cast<T>();
    weights_(pending_) = weight;
    if (++pending_ == block_length) fold();
  }

  /// Adds `count` terms of weight one that centre_columns has centred. The column after them is overwritten.
  void add_centred(Mat<T>& block, Index count, const Vec<T>& mean) {
    merge(block, count, mean, static_cast<T>(count));
  }

  [[nodiscard]] Vec<T> mean() const { return folded().mean_.head(n_); }

  /// The scatter about the weighted mean; one column in the diagonal form.
  [[nodiscard]] Mat<T> scatter() const {
    Mat<T> all = pending_ > 0 ? folded().scatter_ : scatter_;
    if (!diagonal_) mirror_lower(all);
    return all;
  }

  /// The scatter about another point.
  [[nodiscard]] Mat<T> scatter_about(const Vec<T>& centre) const {
    const RunningScatter all = folded();
    Mat<T> sum = all.scatter();
    for (Index j = 0; j < sum.cols(); ++j) {
      for (Index i = 0; i < n_; ++i) {
        const Index other = diagonal_ ? i : j;
        sum(i, j) += all.weight_ * ((all.mean_(i) - centre(i)) * (all.mean_(other) - centre(other)));
      }
    }
    return sum;
  }

  void transfer(Archive& archive) {
    archive(block_.topRows(n_), weights_, mean_.head(n_), scatter_, weight_);
    archive.index(pending_, 0, diagonal_ ? 0 : block_length - 1);
  }

 private:
  [[nodiscard]] RunningScatter folded() const {
    RunningScatter all = *this;
    if (pending_ > 0) all.fold();
    return all;
  }

  template <class V>
  void add_to_diagonal(const V& term, T weight) {
    const T share = weight / (weight_ + weight);
    const T spread = weight_ * share;
    T* mean = mean_.data();
    T* sum = scatter_.data();
    for (Index i = 0, n = n_; i < n; ++i) {
      const T offset = static_cast<T>(term.coeff(i)) - mean[i];
      mean[i] += share * offset;
      sum[i] += spread * offset * offset;
    }
    weight_ += weight;
  }

  void fold();
  void merge(Mat<T>& block, Index count, const Vec<T>& mean, T weight);

  Index n_;
  bool diagonal_;
  Mat<T> block_;
  Vec<T> weights_;
  Vec<T> mean_;
  Vec<T> block_mean_;
  Mat<T> scatter_;  // only the lower triangle counts
  T weight_ = 0;
  Index pending_ = 0;
};

template <class T>
void RunningScatter<T>::fold() {
  const Index count = std::exchange(pending_, 0);
  const T weight = centre_columns(block_, weights_, count, block_mean_);
  for (Index i = 0; i < count; ++i)
    if (weights_(i) != 1) block_.col(i) *= std::sqrt(weights_(i));
  merge(block_, count, block_mean_, weight);
}

template <class T>
void RunningScatter<T>::merge(Mat<T>& block, Index count, const Vec<T>& mean, T weight) {
  const T total = weight_ + weight;
  block.col(count) = std::sqrt(weight_ * weight / total) * (mean_ - mean);
  mean_ += (weight / total) * (mean - mean_);
  add_gram(columns(block), columns(block), n_, count + 1, true, scatter_);
  weight_ = total;
}

}  // namespace svip::detail
