// The running sums of outcomes, kept together with those of F because their errors are correlated.
#pragma once

#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// Builds a LinearModel without slopes, whose value is F followed by the outcomes. The outcomes are taken at
/// one point, wherever F is.
template <class T>
class OutcomeAccumulator {
 public:
  OutcomeAccumulator(const Vec<T>& centre, Index outcomes, Index segments, std::int64_t expected)
      : centre_(centre),
        point_(Vec<T>::Zero(centre.size() + outcomes)),
        sums_(point_, false, segments, expected),
        block_(point_.size(), false) {}

  /// Calls the oracle, and may be repeated until add() follows.
  void measure(Stream<T>& stream, Index first, Index count) {
    stream.measure(first, count, centre_, values_);
    require_outcome_count(point_.size() - centre_.size(), values_.rows());
  }

  /// `map` is F at x on the samples that were last measured.
  void add(const Vec<T>& x, const EvaluatedBlock<T>& map) {
    const Index n = x.size();
    std::copy_n(x.data(), n, point_.data());
    std::copy_n(map.mean.data(), n, block_.mean.data());
    for (Index i = 0; i < map.count; ++i) std::copy_n(&map.values(0, i), n, &block_.values(0, i));
    for (Index j = 0; j < values_.rows(); ++j) {
      T sum = 0;  // about the first value, so that a constant has no noise at all
      for (Index i = 0; i < map.count; ++i) sum += values_(j, i) - values_(j, 0);
      block_.mean(n + j) = values_(j, 0) + sum / static_cast<T>(map.count);
      for (Index i = 0; i < map.count; ++i) block_.values(n + j, i) = values_(j, i) - block_.mean(n + j);
    }
    block_.count = map.count;
    sums_.add(point_, block_);
  }

  [[nodiscard]] LinearModel<T> model() const { return sums_.model(); }
  void transfer(Archive& archive) { archive(sums_); }

 private:
  Vec<T> centre_;
  Vec<T> point_;  // where F was taken, then zeros
  ModelAccumulator<T> sums_;
  EvaluatedBlock<T> block_;
  Mat<T> values_;
};

}  // namespace svip::detail
