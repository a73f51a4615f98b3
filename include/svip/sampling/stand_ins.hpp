// What a held sample counts as where it fails, in a run that tolerates failures.
#pragma once

#include <svip/core/archive.hpp>
#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// A sample that fails at some points only keeps the values of its last success, so that passes over the held
/// samples stay comparable. Where many fail the point is at fault, and nothing is hidden.
template <class T>
class StandIns {
 public:
  /// For columns of values on the slots from `first`. Returns whether it replaced any.
  bool patch(Index first, Index count, Mat<T>& values) {
    constexpr Index few_parts = 8;
    if (last_.rows() != values.rows()) last_.resize(values.rows(), 0);
    if (const Index had = last_.cols(); had < first + count) {
      last_.conservativeResize(values.rows(), (std::max)(first + count, 2 * had));
      last_.rightCols(last_.cols() - had).setConstant(infinity<T>);
    }
    std::vector<Index> failed;
    for (Index i = 0; i < count; ++i)
      if (!all_finite(values.col(i))) failed.push_back(i);
    if (std::ssize(failed) > (std::min)(count - 1, count / few_parts + 1)) return false;
    for (const Index i : failed) {
      values.col(i) = last_.col(first + i);
      if (std::count(used_.begin(), used_.end(), first + i) == 0) used_.push_back(first + i);
    }
    last_.middleCols(first, count) = values.leftCols(count);
    return !failed.empty();
  }

  /// The slots that have needed one.
  [[nodiscard]] const std::vector<Index>& used() const { return used_; }
  void forget_use() { used_.clear(); }

  /// Only those are saved, of a stream that holds so many samples.
  void transfer(Archive& archive) {
    constexpr Index most_slots = Index{1} << 24U;
    Mat<T> kept = columns_of(last_, used_);
    archive(used_, kept);
    if (!archive.assigns() || used_.empty()) return;
    const auto [least, most] = std::minmax_element(used_.begin(), used_.end());
    Archive::require(kept.cols() == std::ssize(used_) && *least >= 0 && *most < most_slots);
    last_.setConstant(kept.rows(), *most + 1, infinity<T>);
    for (Index k = 0; const Index slot : used_) last_.col(slot) = kept.col(k++);
  }

 private:
  Mat<T> last_;
  std::vector<Index> used_;
};

}  // namespace svip::detail
