// The held samples, weighted to stand for the streamed ones too.
#pragma once

#include <svip/sampling/held_batch.hpp>
#include <svip/sampling/outcome_accumulator.hpp>

namespace svip::detail {

/// The weighted mean of a quantity, and how far the true mean may lie from it.
template <class T>
struct WeightedMean {
  T value = 0;
  T error = 0;
  T skew = 0;  // by how much the variance of the mean grows for each unit that the true mean is higher

  /// The distance upwards at which the score test reaches z, as in Wilson's interval. It is never shortened.
  [[nodiscard]] T reach(T z) const {
    const T lean = z * z * (std::max)(skew, T{0}) / 2;
    return lean + std::hypot(z * error, lean);
  }
};

/// The weights make the held samples' means of the control variates those of all samples. Any quantity then
/// has the error of all samples as far as the controls explain it, and that of the held ones for the rest.
/// With a few scenarios they explain everything.
template <class T>
class WeightedBatch {
 public:
  /// A column of quantities for each of a stream's held samples.
  using Values = std::function<Mat<T>(Stream<T>&)>;

  /// `streamed` is the mean of the controls over `count` more samples. Errors are no smaller than those of
  /// `most` samples. The batch must outlive this.
  SVIP_COLD WeightedBatch(HeldBatch<T>& batch, const Values& controls, const Vec<T>& streamed,
                          std::int64_t count, T most)
      : batch_(&batch),
        held_(static_cast<T>(batch.size())),
        samples_(std::clamp(most, held_, held_ + static_cast<T>(count))),
        scores_(static_cast<std::size_t>(batch.pool().streams())),
        weights_(scores_.size()) {
    const Vec<T> mean = mean_of([&](Stream<T>& stream) {
      return row_sums(scores_[place(stream)] = count > 0 ? controls(stream) : Mat<T>(0, stream.held()));
    });
    const Mat<T> covariance = mean_of([&](Stream<T>& stream) {
      scores_[place(stream)].colwise() -= mean;
      return outer(scores_[place(stream)]);
    });
    const Mat<T> whitening = whitening_of(covariance, mean);
    rank_ = whitening.rows();
    const Vec<T> gap = times<T>(whitening, streamed.head(mean.size()) - mean) *
                       (static_cast<T>(count) / (held_ + static_cast<T>(count)));
    batch.pool().each([&](Stream<T>& stream) {
      Mat<T>& scores = scores_[place(stream)];
      scores = product(whitening, scores);
      weights_[place(stream)] = transposed_times(scores, gap).array() + 1;
    });
  }

  /// From now on map_at is that of −F.
  void turn_over() { sign_ = -1; }
  [[nodiscard]] T sign() const { return sign_; }

  /// The weighted mean of F.
  Vec<T> map_at(const Vec<T>& x) {
    return mean_of([&](Stream<T>& stream) {
      const Vec<T>& weights = weights_[place(stream)];
      Mat<T> values = stream.make_values();
      Vec<T> sum = Vec<T>::Zero(values.rows());
      stream.for_held_blocks(stream.held(), [&](Index first, Index count) {
        stream.evaluate(first, count, x, values);
        for (Index i = 0; i < count; ++i) sum += weights(first + i) * values.col(i);
      });
      return Mat<T>(sign_ * sum.head(x.size()));
    });
  }

  SVIP_COLD std::vector<WeightedMean<T>> means(const Values& quantities) {
    std::vector<Mat<T>> values(scores_.size());
    const Vec<T> plain =
        mean_of([&](Stream<T>& stream) { return row_sums(values[place(stream)] = quantities(stream)); });
    enum Moment { weighted, second, third, first_score };
    const Mat<T> moments = mean_of([&](Stream<T>& stream) {
      Mat<T>& own = values[place(stream)];
      own.colwise() -= plain;
      Mat<T> sums(own.rows(), first_score + rank_);
      sums << times(own, weights_[place(stream)]), row_sums(own.cwiseAbs2()), row_sums(own.array().cube()),
          product(own, transposed(scores_[place(stream)]));
      return sums;
    });
    std::vector<WeightedMean<T>> all;
    for (Index j = 0; j < plain.size(); ++j) {
      const T total = moments(j, second);
      if (std::sqrt(total) <= solver_rounding<T>() * std::abs(plain(j))) {
        all.push_back({plain(j)});
        continue;
      }
      const T rest = (std::max)(total - moments.row(j).tail(rank_).squaredNorm(), T{0});
      const T variance = total * held_ / (held_ - 1) / samples_ +
                         rest * (1 - held_ / samples_) / (std::max)(held_ - 1 - static_cast<T>(rank_), T{1});
      all.push_back({plain(j) + moments(j, weighted), std::sqrt(variance),
                     moments(j, third) / total * (variance / total)});
    }
    return all;
  }

 private:
  static std::size_t place(const Stream<T>& stream) { return static_cast<std::size_t>(stream.number()); }
  static Mat<T> row_sums(const Mat<T>& values) { return times<T>(values, Vec<T>::Ones(values.cols())); }

  /// Uncorrelated combinations of variance one, in rows.
  static Mat<T> whitening_of(const Mat<T>& covariance, const Vec<T>& mean) {
    constexpr T dependent = T{1e-9};  // an eigenvalue of the correlation matrix that may be rounding
    Vec<T> units = covariance.diagonal().cwiseSqrt();
    units = (units.array() > flat_rounding(epsilon<T>) * mean.array().abs()).select(units.cwiseInverse(), 0);
    Mat<T> columns(mean.size(), 0);
    if (!all_finite(covariance)) return transposed(columns);
    const auto [values, vectors] = symmetric_spectrum(scaled(units, covariance, units));
    for (Index k = 0; k < values.size(); ++k)
      if (values(k) > dependent)
        append_column<T>(columns, vectors.col(k).cwiseProduct(units), 1 / std::sqrt(values(k)));
    return transposed(columns);
  }

  Mat<T> mean_of(const Values& sum) {
    return batch_->pool()
        .template merged<SumReport<T>>([&](Stream<T>& stream) {
          return SumReport<T>{sum(stream), stream.held()};
        })
        .mean();
  }

  HeldBatch<T>* batch_;
  T held_;
  T samples_;
  T sign_ = 1;
  Index rank_ = 0;
  std::vector<Mat<T>> scores_;  // by stream: the whitened controls of each sample
  std::vector<Vec<T>> weights_;
};

}  // namespace svip::detail
