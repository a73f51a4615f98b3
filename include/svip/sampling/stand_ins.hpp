// What a held sample counts as where it fails, in a run that tolerates failures.
#pragma once

#include <array>
#include <functional>
#include <svip/core/archive.hpp>
#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// A sample that fails at some points only must still have a value there, so that passes over the held
/// samples stay comparable. Where many fail the point is at fault, and nothing is hidden.
template <class T>
class StandIns {
 public:
  /// Writes a slot's values at a point to one column.
  using Retry = std::function<void(Index slot, const Vec<T>& x, Mat<T>& column)>;

  /// A point of the set at which all held samples work.
  void set_refuge(const Vec<T>& x) { refuge_ = x; }

  /// For columns of values at x, on the slots from `first`. A sample that failed is tried a little nearer to
  /// the refuge, and otherwise keeps the values of its last success. Returns whether there was any.
  bool patch(Index first, Index count, const Vec<T>& x, Mat<T>& values, const Retry& retry = {}) {
    constexpr Index few_parts = 8;
    constexpr std::array nudges{1e-7, 1e-4};  // of the way: too little to pass for a jump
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
      Mat<T> column = values.col(i);
      for (const double nudge : nudges)
        if (retry && refuge_.size() == x.size() && !all_finite(column))
          retry(first + i, x + static_cast<T>(nudge) * (refuge_ - x), column);
      values.col(i) = all_finite(column) ? column.col(0) : last_.col(first + i);
      if (all_finite(column)) continue;
      if (std::count(used_.begin(), used_.end(), first + i) == 0) used_.push_back(first + i);
    }
    last_.middleCols(first, count) = values.leftCols(count);
    return !failed.empty();
  }

  /// The slots that have kept old values.
  [[nodiscard]] const std::vector<Index>& used() const { return used_; }
  void forget_use() { used_.clear(); }

  /// Only their values are saved.
  void transfer(Archive& archive) {
    constexpr Index most_slots = Index{1} << 24U;
    Mat<T> kept = columns_of(last_, used_);
    archive(refuge_, used_, kept);
    if (!archive.assigns() || used_.empty()) return;
    const auto [least, most] = std::minmax_element(used_.begin(), used_.end());
    Archive::require(kept.cols() == std::ssize(used_) && *least >= 0 && *most < most_slots);
    last_.setConstant(kept.rows(), *most + 1, infinity<T>);
    for (Index k = 0; const Index slot : used_) last_.col(slot) = kept.col(k++);
  }

 private:
  Vec<T> refuge_;
  Mat<T> last_;
  std::vector<Index> used_;
};

}  // namespace svip::detail
