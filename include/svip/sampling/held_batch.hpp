// The warm-up samples, on which F can be evaluated again anywhere.
#pragma once

#include <svip/geometry/chord.hpp>
#include <svip/sampling/reports.hpp>
#include <svip/sampling/stream_pool.hpp>

namespace svip::detail {

/// The fewest samples for a secant that is not singular by chance.
constexpr std::int64_t fewest_differenced(Index n) { return 4 * n + 24; }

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
  /// The samples of a Latin hypercube, or one.
  [[nodiscard]] Index block() const { return block_; }
  /// The sample that made the last model not finite; zero if none did.
  [[nodiscard]] std::int64_t bad_sample() const { return bad_sample_; }

  /// Grows to `size` samples, or to as many as the data have.
  void hold(std::int64_t size) {
    size_ = all_ = pool_
                       ->template merged<SumReport<T>>([&](Stream<T>& stream) {
                         stream.hold(stream.share(size));
                         return SumReport<T>{{}, stream.held()};
                       })
                       .count;
  }

  /// Before any is drawn.
  void stratify(Index block) {
    block_ = block;
    pool_->each([&](Stream<T>& stream) { stream.draws().itinerary().held_block = block; });
  }

  /// Lets go of all but so many. It must not grow again.
  void keep(std::int64_t size) {
    pool_->each([&](Stream<T>& stream) { stream.keep(stream.share(size)); });
    hold(0);
  }

  /// Replaces the samples that fail at x, as far as that is allowed, and returns whether there were any.
  /// Unless they are `new_ones`, it looks only if some have needed a stand-in.
  SVIP_COLD bool screen(const Vec<T>& x, bool new_ones) {
    const std::int64_t before = pool_->failures();
    pool_->each([&](Stream<T>& stream) {
      if (new_ones || !stream.stand_ins().used().empty()) stream.screen(x);
    });
    const std::int64_t narrowed = size_ < all_ ? size_ : unlimited;
    hold(0);
    narrow_to(narrowed);
    return pool_->failures() > before;
  }

  /// Whether so few samples are held, to save calls, that their solution is only a start.
  [[nodiscard]] bool is_thrifty() const { return pilot_share_ > 0; }
  /// For such a batch, the share of their usual size that pilots take.
  T& pilot_share() { return pilot_share_; }
  /// The size of a pilot that usually has so many samples. It stays even, for two threads to share.
  [[nodiscard]] std::int64_t pilot(std::int64_t usual) const {
    return is_thrifty() ? 2 * std::llround(std::ceil(pilot_share_ * static_cast<T>(usual) / 2)) : usual;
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
      ModelAccumulator<T> sums(x, with_jacobians, segments_, share(stream, samples), block_);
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

  /// F at x, less that at `base` if there is one, on so many samples that are then thrown away. Nothing if
  /// the oracle does not draw them from the generator, since they may then be scarce.
  SVIP_COLD std::optional<Mat<T>> spare_values_at(const Vec<T>& x, Index count, const Vec<T>& base = {}) {
    Mat<T> all(x.size(), 0);
    const auto draw = [&](Stream<T>& stream) {
      Index own = stream.draws().uses_rng() ? (std::min)(stream.share(count), Itinerary::longest) : 0;
      if (own > 0) own = stream.draws().fill_aside(stream.held(), own);
      const auto values_at = [&](const Vec<T>& point) -> Mat<T> {
        Mat<T> values = stream.make_values(own);
        if (own > 0) stream.evaluate(stream.held(), own, point, values);
        return values.topRows(x.size());
      };
      SumReport<T> report{values_at(x), own};
      if (base.size() > 0) report.sum -= values_at(base);
      return report;
    };
    pool_->check_stop();
    for (const SumReport<T>& report : pool_->template collect<SumReport<T>>(draw))
      for (Index i = 0; i < report.count; ++i) append_column<T>(all, report.sum.col(i));
    return all.cols() > 0 ? std::optional(all) : std::nullopt;
  }

 private:
  StreamPool<T>* pool_;
  T precision_;
  Index segments_;
  std::int64_t size_ = 0;
  std::int64_t all_ = 0;
  std::int64_t bad_sample_ = 0;
  T pilot_share_ = 0;
  Index block_ = 1;
};

}  // namespace svip::detail
