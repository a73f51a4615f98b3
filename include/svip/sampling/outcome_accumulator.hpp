// The running sums of outcomes, kept together with those of F because their errors are correlated.
#pragma once

#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// A column for each of these slots, with F at each of the points and then the outcomes at the centre.
template <class T>
Mat<T> measure_at(Stream<T>& stream, Index first, Index count, const Mat<T>& points, const Vec<T>& centre) {
  Mat<T> outcomes;
  stream.measure(first, count, centre, outcomes);
  if (points.size() == 0) return outcomes;
  const Index n = points.rows();
  Mat<T> all(points.size() + outcomes.rows(), count);
  Mat<T> values = stream.make_values(count);
  for (Index k = 0; k < points.cols(); ++k) {
    stream.evaluate(first, count, points.col(k), values);
    all.middleRows(k * n, n) = values.topRows(n);
  }
  all.bottomRows(outcomes.rows()) = outcomes;
  return all;
}

/// Builds a LinearModel without slopes, whose value is F followed by the outcomes. The outcomes are taken at
/// one point, wherever F is. F at some fixed `points` may count as the first of them.
template <class T>
class OutcomeAccumulator {
 public:
  OutcomeAccumulator(const Vec<T>& centre, Index outcomes, Index segments, std::int64_t expected, Index block,
                     Mat<T> points = {})
      : centre_(centre),
        points_(std::move(points)),
        point_(Vec<T>::Zero(centre.size() + outcomes)),
        sums_(point_, false, segments, expected, block),
        block_(point_.size(), false) {}

  /// Calls the oracle, and may be repeated until add() follows.
  void measure(Stream<T>& stream, Index first, Index count) {
    values_ = measure_at(stream, first, count, points_, centre_);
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
  Mat<T> points_;
  Vec<T> point_;  // where F was taken, then zeros
  ModelAccumulator<T> sums_;
  EvaluatedBlock<T> block_;
  Mat<T> values_;
};

}  // namespace svip::detail
