// The running sums behind a LinearModel, for Corrected and for solve.
#pragma once

#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// The most samples that are evaluated at one point in one go.
inline constexpr Index block_length = RunningScatter<double>::block_length;

/// How many batch sums of F a model keeps: enough to see correlation and skewness, at 2 kB a variable.
inline constexpr Index default_segments = 128;

/// F on some samples at one point.
template <class T>
struct EvaluatedBlock {
  EvaluatedBlock(Index n, bool with_jacobians)
      : values(Mat<T>::Zero(Padded<T>::length(n), block_length + 1)),
        mean(Vec<T>::Zero(values.rows())),
        jacobian_sum(Mat<T>::Zero(with_jacobians ? n : 0, with_jacobians ? n : 0)) {}

  [[nodiscard]] bool has_jacobians() const { return jacobian_sum.size() > 0; }

  Index count = 0;
  Mat<T> values;  // padded, and less their mean
  Vec<T> mean;
  Mat<T> jacobian_sum;
};

/// Sums F, its scatter and its Jacobian over samples that were evaluated at different points. They come
/// either one at a time or in blocks.
template <class T, int Size = Eigen::Dynamic>
class ModelAccumulator {
  using Vector = Eigen::Matrix<T, Size, 1>;
  using Matrix = Eigen::Matrix<T, Size, Size>;

 public:
  /// If the number of samples is `expected`, the segments have their final length from the start. It
  /// is a multiple of the `block` of a Latin hypercube.
  ModelAccumulator(const Vec<T>& reference, bool with_jacobians, Index segments = default_segments,
                   std::int64_t expected = 0, Index block = 1)
      : n_(reference.size()),
        with_jacobians_(with_jacobians),
        reference_(reference),
        noise_(n_),
        jacobian_sum_(Matrix::Zero(n_, n_)),
        shift_sum_(Vector::Zero(n_)),
        piece_(Vec<T>::Zero(2 * n_)) {
    const std::int64_t length = (expected / segments / block + 1) * block;
    segments_ = {2 * n_, segments, static_cast<T>(length)};
  }

  [[nodiscard]] std::int64_t count() const { return count_; }

  template <class V, class J>
  EIGEN_STRONG_INLINE void add(const V& x, const V& value, const J& jacobian) {
    noise_.add(value);
    recent_sum_ += jacobian.template cast<T>();
    for (Index j = 0; j < n_; ++j)
      shift_sum_ += (reference_(j) - T{x(j)}) * jacobian.col(j).template cast<T>();
    Eigen::Map<Vector>(piece_.data(), n_) += value.template cast<T>();
    Eigen::Map<Vector>(piece_.data() + n_, n_) += x.template cast<T>();
    ++count_;
    if (++piece_count_ >= piece_length_) close_piece();
  }

  void add(const Vec<T>& x, EvaluatedBlock<T>& block) {
    const Index count = block.count;
    noise_.add_centred(block.values, count, block.mean);
    for (Index done = 0, size = 0; done < count; done += size) {
      size = (std::min)(count - done, static_cast<Index>(segments_.room()));
      for (Index j = 0; j < n_; ++j) {
        T sum = 0;
        for (Index i = done; size < count && i < done + size; ++i) sum += block.values(j, i);
        piece_(j) = sum + static_cast<T>(size) * block.mean(j);
        piece_(n_ + j) = static_cast<T>(size) * x(j);
      }
      segments_.add(piece_, static_cast<T>(size));
    }
    for (Index j = 0; j < n_; ++j) {
      if (with_jacobians_) {
        shift_sum_ += (reference_(j) - x(j)) * block.jacobian_sum.col(j);
      } else {
        shift_sum_(j) += static_cast<T>(count) * (x(j) - reference_(j));
      }
    }
    if (with_jacobians_) jacobian_sum_ += block.jacobian_sum;
    count_ += count;
  }

  /// With Jacobians it is about the reference. Without, it is about the mean point, and its own is zero.
  [[nodiscard]] LinearModel<T> model() const {
    LinearModel<T> result{count_, reference_, noise_.mean(), jacobian_sum_, noise_.scatter(), 0, segments_};
    if (piece_count_ > 0) {
      result.jacobian += recent_sum_;
      result.segments.add(piece_, piece_count_);
    }
    const T share = 1 / static_cast<T>((std::max)(count_, std::int64_t{1}));
    (with_jacobians_ ? result.value : result.point) += share * Vec<T>(shift_sum_);
    result.jacobian *= share;
    return result;
  }

  void transfer(Archive& archive) {
    if (archive.version() == 1) return read_means(archive);
    archive(reference_, noise_, jacobian_sum_, recent_sum_, shift_sum_, segments_, piece_, piece_count_,
            piece_length_, count_);
  }

 private:
  /// Single samples are first summed among themselves, which is faster and keeps rounding error small.
  EIGEN_DONT_INLINE void close_piece() {
    segments_.add(piece_, std::exchange(piece_count_, 0));
    piece_.setZero();
    piece_length_ = (std::min<T>)(segments_.room(), block_length);
    jacobian_sum_ += recent_sum_;
    recent_sum_.setZero();
  }

  /// Version 1 kept the means of the Jacobian and of F moved to the reference, and no segments.
  SVIP_COLD void read_means(Archive& archive) {
    RunningMean<T, Eigen::Dynamic> values(n_);
    RunningMean<T, Eigen::Dynamic, Eigen::Dynamic> jacobians(n_, n_);
    if (archive.assigns()) *this = ModelAccumulator(reference_, true);
    archive(reference_, values, jacobians, noise_);
    if (!archive.assigns()) return;
    count_ = values.count();
    jacobian_sum_ = static_cast<T>(count_) * jacobians.mean();
    shift_sum_ = static_cast<T>(count_) * Vec<T>(values.mean() - noise_.mean());
  }

  Index n_;
  bool with_jacobians_;
  Vector reference_;
  RunningScatter<T> noise_;
  Matrix jacobian_sum_;
  Matrix recent_sum_ = jacobian_sum_;  // of the Jacobians in the open piece
  Vector shift_sum_;                   // Σ ∇F (reference − x), or else Σ (x − reference)
  Segments<T> segments_;
  Vec<T> piece_;  // the sums of F and of x that go to the segments next
  T piece_count_ = 0;
  T piece_length_ = 1;
  std::int64_t count_ = 0;
};

}  // namespace svip::detail
