// The warm-up samples, on which F can be evaluated again anywhere.
#pragma once

#include <svip/geometry/chord.hpp>
#include <svip/sampling/reports.hpp>
#include <svip/sampling/stream_pool.hpp>

namespace svip::detail {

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
    size_ = all_ = pool_
                       ->template merged<SumReport<T>>([&](Stream<T>& stream) {
                         stream.hold(count(stream));
                         return SumReport<T>{{}, stream.held()};
                       })
                       .count;
  }

  /// Until the next hold(), the batch is only its first `samples`, except for cyclic().
  void narrow_to(std::int64_t samples) { size_ = (std::min)(samples, all_); }

  /// A stream's part of the first `samples`.
  [[nodiscard]] Index share(const Stream<T>& stream, std::int64_t samples) const {
    samples = (std::min)(samples, size_);
    return samples < all_ ? (std::min)(stream.share(samples), stream.held()) : stream.held();
  }

  /// The model of the first `samples` at x, whose Jacobian is the oracle's or zero. It may not be finite.
  LinearModel<T> model_at(Vec<T> x, bool with_jacobians,
                          std::int64_t samples = (std::numeric_limits<std::int64_t>::max)()) {
    if (is_single(precision_))
      for (T& entry : x) entry = static_cast<float>(entry);
    auto report = pool_->template merged<ModelReport<T>>([&](Stream<T>& stream) {
      ModelAccumulator<T> sums(x, with_jacobians, segments_, share(stream, samples));
      EvaluatedBlock<T> block(x.size(), with_jacobians);
      std::int64_t bad_sample = 0;
      stream.for_held_blocks(share(stream, samples), [&](Index first, Index count) {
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
      Mat<T> values = stream.make_values((std::min)(share(stream, samples), stream.block()));
      stream.for_held_blocks(
          share(stream, samples),
          [&](Index first, Index count) {
            stream.evaluate(first, count, x, values);
            for (Index i = 0; i < count; ++i) report.sum.col(0) += values.col(i).head(x.size());
            report.count += count;
          },
          stream.block());
      return report;
    };
    return pool_->template merged<SumReport<T>>(sum).mean();
  }

  /// The numbers of the first `count` samples.
  [[nodiscard]] std::vector<Index> first(std::int64_t count) const {
    return cyclic((std::min)(count, size_), 0);
  }

  /// Those of `count` samples from `offset` on, going round all that are held.
  [[nodiscard]] std::vector<Index> cyclic(std::int64_t count, std::int64_t offset) const {
    std::vector<Index> numbers;
    for (std::int64_t i = 0; i < (std::min)(count, all_); ++i) numbers.push_back((offset + i) % all_);
    return numbers;
  }

  /// A column for each of these samples, with F at x or else the loss. They are numbered across the streams
  /// in turn, and those of a stream whose data ended early count as zero.
  SVIP_COLD Mat<T> values_at(const Vec<T>& x, const std::vector<Index>& samples, bool losses = false) {
    const Index streams = pool_->streams();
    const auto fill = [&](Stream<T>& stream) {
      SumReport<T> own{Mat<T>::Zero(losses ? 1 : x.size(), std::ssize(samples))};
      std::vector<Index> columns;  // of a run of slots that follow each other
      Index slot = 0;
      const auto evaluate_run = [&] {
        const Index count = std::ssize(columns);
        Mat<T> values = losses ? transposed<T>(stream.losses(slot, count, x)) : stream.make_values(count);
        if (!losses) stream.evaluate(slot, count, x, values);
        for (Index i = 0; const Index column : columns)
          std::copy_n(&values(0, i++), own.sum.rows(), &own.sum(0, column));
        columns.clear();
      };
      for (Index column = 0; column < own.sum.cols(); ++column) {
        const Index sample = samples[static_cast<std::size_t>(column)];
        if (sample % streams != stream.number() || sample / streams >= stream.held()) continue;
        if (!columns.empty() &&
            (sample / streams != slot + std::ssize(columns) || std::ssize(columns) == block_length))
          evaluate_run();
        if (columns.empty()) slot = sample / streams;
        columns.push_back(column);
      }
      if (!columns.empty()) evaluate_run();
      return own;
    };
    pool_->check_stop();
    return pool_->template merged<SumReport<T>>(fill).sum;
  }

 private:
  StreamPool<T>* pool_;
  T precision_;
  Index segments_;
  std::int64_t size_ = 0;
  std::int64_t all_ = 0;
  std::int64_t bad_sample_ = 0;
};

}  // namespace svip::detail
