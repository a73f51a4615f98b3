// The warm-up samples, on which F can be evaluated again anywhere.
#pragma once

#include <svip/geometry/chord.hpp>
#include <svip/sampling/reports.hpp>
#include <svip/sampling/stream_pool.hpp>

namespace svip::detail {

/// How F differs between the ends of a chord.
template <class T>
struct Change {
  Vec<T> mean;
  Vec<T> size;  // the root mean square along each of some axes, or of each entry if there are none
};

template <class T>
class HeldBatch {
 public:
  /// The pool must outlive the batch. Its models keep so many `segments`.
  HeldBatch(StreamPool<T>& pool, T precision, Index segments = default_segments)
      : pool_(&pool), precision_(precision), segments_(segments) {}

  [[nodiscard]] StreamPool<T>& pool() const { return *pool_; }
  [[nodiscard]] T precision() const { return precision_; }
  [[nodiscard]] Index segments() const { return segments_; }
  [[nodiscard]] std::int64_t size() const { return size_; }
  /// The sample that made the last model not finite; zero if none did.
  [[nodiscard]] std::int64_t bad_sample() const { return bad_sample_; }

  /// Grows to `size` samples, or to as many as the data have.
  void hold(std::int64_t size) {
    hold_each([size](const Stream<T>& stream) { return stream.share(size); });
  }

  void hold_each(const std::function<Index(const Stream<T>&)>& count) {
    size_ = pool_
                ->template merged<SumReport<T>>([&](Stream<T>& stream) {
                  stream.hold(count(stream));
                  return SumReport<T>{{}, stream.held()};
                })
                .count;
  }

  /// The model at x, whose Jacobian is the oracle's or zero. It may not be finite.
  LinearModel<T> model_at(Vec<T> x, bool with_jacobians) {
    if (is_single(precision_))
      for (T& entry : x) entry = static_cast<float>(entry);
    auto report = pool_->template merged<ModelReport<T>>([&](Stream<T>& stream) {
      ModelAccumulator<T> sums(x, with_jacobians, segments_, stream.held());
      EvaluatedBlock<T> block(x.size(), with_jacobians);
      std::int64_t bad_sample = 0;
      stream.for_held_blocks(stream.held(), [&](Index first, Index count) {
        if (bad_sample != 0) return;
        if (const Index bad = stream.evaluate(first, count, x, block); bad != 0) {
          bad_sample = first + bad;
        } else {
          sums.add(x, block);
        }
      });
      return ModelReport<T>{sums.model(), bad_sample};
    });
    bad_sample_ = report.bad_sample;
    if (bad_sample_ != 0) return {.point = x, .value = Vec<T>::Constant(x.size(), infinity<T>)};
    return std::move(report.model);
  }

  /// The mean of F alone, on the first `samples`.
  Vec<T> mean_at(const Vec<T>& x, std::int64_t samples) {
    const auto sum = [&](Stream<T>& stream) {
      SumReport<T> report{Mat<T>::Zero(x.size(), 1)};
      const Index limit = samples < size_ ? stream.share(samples) : samples;
      Mat<T> values = stream.make_values((std::min)(limit, block_length));
      stream.for_held_blocks(limit, [&](Index first, Index count) {
        stream.evaluate(first, count, x, values);
        for (Index i = 0; i < count; ++i) report.sum.col(0) += values.col(i).head(x.size());
        report.count += count;
      });
      return report;
    };
    return pool_->template merged<SumReport<T>>(sum).mean();
  }

  /// F(high) − F(low) on the first `samples`.
  Change<T> compare(const Chord<T>& chord, const Mat<T>& axes, std::int64_t samples) {
    const Index n = chord.high.size();
    const Index sizes = axes.size() > 0 ? axes.cols() : n;
    const T rounding = flat_rounding(precision_);
    const Mat<T> means =
        pool_
            ->template merged<SumReport<T>>([&](Stream<T>& stream) {
              SumReport<T> report{Mat<T>::Zero(n + sizes, 1)};
              Mat<T> high = stream.make_values((std::min)(stream.share(samples), block_length));
              Mat<T> low = high;
              stream.for_held_blocks(stream.share(samples), [&](Index first, Index count) {
                stream.evaluate(first, count, chord.high, high);
                stream.evaluate(first, count, chord.low, low);
                for (Index i = 0; i < count; ++i) {
                  for (Index j = 0; j < n; ++j)
                    report.sum(j, 0) += high(j, i) = change_beyond(rounding, high(j, i), low(j, i));
                  for (Index k = 0; k < sizes; ++k) {
                    T along = axes.size() > 0 ? T{0} : high(k, i);
                    for (Index j = 0; j < axes.rows(); ++j) along += axes(j, k) * high(j, i);
                    report.sum(n + k, 0) += along * along;
                  }
                }
                report.count += count;
              });
              return report;
            })
            .mean();
    Change<T> change{Vec<T>(n), Vec<T>(sizes)};
    for (Index j = 0; j < n; ++j) change.mean(j) = means(j, 0);
    for (Index k = 0; k < sizes; ++k) change.size(k) = std::sqrt(means(n + k, 0));
    return change;
  }

  /// Throws if the oracle gives two answers for one sample at x, where F has terms of this size.
  SVIP_COLD void require_repeatable(const Vec<T>& x, const Vec<T>& terms) {
    constexpr Index samples = 16;  // enough to catch a coin that map tosses
    // A map that solves or sums inexactly may differ in the digits that differences would lose anyway.
    const Vec<T> tolerances = (std::max)(T{1e-6}, formula_rounding(precision_)) * terms;
    pool_->each([&](Stream<T>& stream) {
      const Index count = (std::min)(stream.held(), stream.share(samples));
      Mat<T> first = stream.make_values(count);
      Mat<T> second = first;
      for (Mat<T>* values : {&first, &second}) stream.evaluate(0, count, x, *values);
      for (Index i = 0; i < count; ++i)
        for (Index j = 0; j < tolerances.size(); ++j)
          if (std::abs(first(j, i) - second(j, i)) > tolerances(j))
            fail("the oracle's map gave two answers for one sample and point: entry ", j, " was ",
                 first(j, i), " and then ", second(j, i),
                 ". Draw all randomness in `sample`, and keep it in the Sample");
    });
  }

 private:
  StreamPool<T>* pool_;
  T precision_;
  Index segments_;
  std::int64_t size_ = 0;
  std::int64_t bad_sample_ = 0;
};

}  // namespace svip::detail
