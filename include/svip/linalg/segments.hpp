// Sums over consecutive stretches of a stream, for batch means of any length in bounded memory.
#pragma once

#include <svip/core/archive.hpp>

namespace svip::detail {

/// When its capacity is full, neighbours merge and the stretches double in length.
template <class T>
class Segments {
 public:
  /// Batches of about equal length.
  struct Batches {
    Mat<T> means;
    Vec<T> counts;
  };

  Segments() = default;
  Segments(Index rows, Index capacity, T length = 1)
      : sums_(Mat<T>::Zero(rows, capacity)), counts_(Vec<T>::Zero(capacity)), length_(length) {}

  [[nodiscard]] Index rows() const { return sums_.rows(); }
  [[nodiscard]] Index size() const { return used_; }

  /// Makes room for at least so many stretches.
  void reserve(Index capacity) {
    if (rows() == 0 || capacity <= counts_.size()) return;
    sums_.conservativeResizeLike(Mat<T>::Zero(rows(), capacity));
    counts_.conservativeResizeLike(Vec<T>::Zero(capacity));
  }

  /// How many more terms the next add may hold without overfilling a stretch.
  [[nodiscard]] T room() const { return is_open() ? length_ - counts_(used_ - 1) : length_; }

  /// Adds the sum of `count` terms.
  template <class V>
  void add(const V& sum, T count) {
    if (!is_open() && used_ == counts_.size()) compact();
    if (!is_open()) {
      sums_.col(used_).setZero();
      counts_(used_++) = 0;
    }
    sums_.col(used_ - 1) += sum;
    counts_(used_ - 1) += count;
  }

  void append(const Segments& later) {
    if (rows() == 0) {
      *this = later;
      return;
    }
    for (Index i = 0; i < later.used_; ++i) add(later.sums_.col(i), later.counts_(i));
  }

  /// Calls change(sum, count) on each stretch.
  template <class Change>
  void revise(Change change) {
    for (Index i = 0; i < used_; ++i) {
      Vec<T> sum = sums_.col(i);
      change(sum, counts_(i));
      sums_.col(i) = sum;
    }
  }

  /// Adds this to every term.
  void shift(const Vec<T>& change) {
    for (Index i = 0; i < used_; ++i) sums_.col(i) += counts_(i) * change;
  }

  /// Each stretch as a batch.
  [[nodiscard]] Batches all() const {
    Batches own{sums_.leftCols(used_), counts_.head(used_)};
    for (Index j = 0; j < used_; ++j) own.means.col(j) /= own.counts(j);
    return own;
  }

  /// At most `wanted` batches.
  [[nodiscard]] Batches batches(Index wanted) const {
    Batches all{Mat<T>::Zero(rows(), wanted), Vec<T>::Zero(wanted)};
    const T length = total() / static_cast<T>(wanted);
    Index last = -1;
    T before = 0;
    T group = -1;
    for (Index i = 0; i < used_; before += counts_(i++)) {
      if (const T next = std::floor((before + counts_(i) / 2) / length); next > group) {
        group = next;
        ++last;
      }
      all.means.col(last) += sums_.col(i);
      all.counts(last) += counts_(i);
    }
    for (Index j = 0; j <= last; ++j) all.means.col(j) /= all.counts(j);
    all.means.conservativeResize(Eigen::NoChange, last + 1);
    all.counts.conservativeResize(last + 1);
    return all;
  }

  void transfer(Archive& archive) {
    archive(sums_, counts_, length_);
    Archive::require(sums_.cols() == counts_.size());
    archive.index(used_, 0, counts_.size());
  }

 private:
  [[nodiscard]] bool is_open() const { return used_ > 0 && counts_(used_ - 1) < length_; }

  [[nodiscard]] T total() const {
    T sum = 0;
    for (Index i = 0; i < used_; ++i) sum += counts_(i);
    return sum;
  }

  void compact() {
    length_ = std::ceil(2 * total() / static_cast<T>(counts_.size()));
    Index last = 0;
    for (Index i = 1; i < used_; ++i) {
      if (counts_(last) < length_) {
        sums_.col(last) += sums_.col(i);
        counts_(last) += counts_(i);
      } else {
        sums_.col(++last) = sums_.col(i);
        counts_(last) = counts_(i);
      }
    }
    used_ = last + 1;
  }

  Mat<T> sums_;
  Vec<T> counts_;
  T length_ = 1;
  Index used_ = 0;
};

/// L such that L Lᵀ is the batch-means estimate of the covariance of the grand mean, which goes to `mean`.
template <class T>
Mat<T> batch_factor(Mat<T> means, const Vec<T>& counts, Vec<T>& mean) {
  const T total = counts.sum();
  Vec<T> offset = Vec<T>::Zero(means.rows());
  mean = means.col(0);
  for (Index j = 0; j < counts.size(); ++j) {
    means.col(j) -= mean;  // so that equal means give exactly zero
    offset += counts(j) / total * means.col(j);
  }
  mean += offset;
  for (Index j = 0; j < counts.size(); ++j) {
    means.col(j) -= offset;
    means.col(j) *= std::sqrt(counts(j) / total / static_cast<T>((std::max<Index>)(counts.size() - 1, 1)));
  }
  return means;
}

}  // namespace svip::detail
