// The held samples, weighted to stand for the streamed ones too: a calibration estimator, in Deville and
// Särndal's sense.
#pragma once

#include <svip/inference/noise/blocks.hpp>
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
        block_(batch.size() >= fewest_blocks * batch.block() ? batch.block() : 1),
        scores_(static_cast<std::size_t>(batch.pool().streams())),
        weights_(scores_.size()),
        latest_(scores_.size()) {
    const Vec<T> mean = mean_of([&](Stream<T>& stream) {
      return row_sums(scores_[place(stream)] = count > 0 ? controls(stream) : Mat<T>(0, share(stream)));
    });
    const Mat<T> covariance = mean_of([&](Stream<T>& stream) {
      scores_[place(stream)].colwise() -= mean;
      return outer(scores_[place(stream)]);
    });
    // A difference far beyond chance comes from events that the held samples lack, and no weights supply
    // those.
    const T by_chance = most_errors / std::sqrt(held_);
    const Vec<T> difference =
        (streamed.head(mean.size()) - mean) * (static_cast<T>(count) / (held_ + static_cast<T>(count)));
    const Mat<T> whitening = whitening_of(
        covariance,
        each(flat_rounding(epsilon<T>) * each(mean).abs()).at_least(each(difference).abs() / by_chance));
    rank_ = whitening.rows();
    const Vec<T> gap = each(times(whitening, difference)).within(-by_chance, by_chance);
    batch.pool().each(
        [&](Stream<T>& stream) { scores_[place(stream)] = product(whitening, scores_[place(stream)]); });
    calibrate(gap);
  }

  /// The held samples as they are.
  explicit WeightedBatch(HeldBatch<T>& batch) : WeightedBatch(batch, {}, {}, 0, 0) {}

  [[nodiscard]] std::int64_t size() const { return batch_->size(); }
  /// A stream's part of the samples.
  [[nodiscard]] Index share(const Stream<T>& stream) const { return batch_->share(stream, size()); }

  /// Draws the weights of so many resamples. Each is a random half of the samples against the other, in whole
  /// Latin hypercubes.
  SVIP_COLD void draw_resamples(Index count) {
    const T allowance = student_factor();
    std::vector<Mat<T>> rests(scores_.size());
    const auto signs = [&](Stream<T>& stream, std::uint64_t seed) {
      Rng rng(seed, static_cast<std::uint64_t>(stream.number()));
      Mat<T> all(share(stream), count);
      for (Index r = 0; r < count; ++r)
        for (Index i = 0; i < all.rows(); ++i)
          all(i, r) = i % block_ > 0 ? all(i - 1, r) : rng() % 2 == 0 ? allowance : -allowance;
      return all;
    };
    const Mat<T> explained = mean_of([&](Stream<T>& stream) {
      return product(scores_[place(stream)], rests[place(stream)] = signs(stream, 1));
    });
    batch_->pool().each([&](Stream<T>& stream) {
      Mat<T>& weights = weights_[place(stream)];
      weights.conservativeResize(share(stream), 1 + count);
      weights.rightCols(count) = std::sqrt(held_ / samples_) * signs(stream, 2);
      if (samples_ > held_)
        weights.rightCols(count) += std::sqrt((1 - held_ / samples_) * held_ / spare()) *
                                    Mat<T>(rests[place(stream)] - inner(scores_[place(stream)], explained));
    });
    totals_ = mean_of([&](Stream<T>& stream) { return row_sums(transposed(weights_[place(stream)])); });
  }

  /// The weighted means of F and, `with_loss`, of that. Each further column is their error in a resample.
  Mat<T> evaluate(const Vec<T>& x, bool with_loss) {
    const Index n = x.size();
    Mat<T> sums = mean_of([&](Stream<T>& stream) {
      Mat<T>& all = latest_[place(stream)];
      all.resize(n + (with_loss ? 1 : 0), share(stream));
      Mat<T> values = stream.make_values();
      Vec<T> losses;
      stream.for_held_blocks(all.cols(), [&](Index first, Index count) {
        with_loss ? stream.evaluate_with_losses(first, count, x, values, losses)
                  : stream.evaluate(first, count, x, values);
        for (Index i = 0; i < count; ++i) {
          std::copy_n(&values(0, i), n, &all(0, first + i));
          if (with_loss) all(n, first + i) = losses(i);
        }
      });
      return product(all, weights_[place(stream)]);
    });
    for (Index r = 1; r < sums.cols(); ++r) sums.col(r) -= totals_(r) * sums.col(0);
    return sums;
  }

  /// The largest deviation of F from this mean that the latest evaluate() saw, in units of these errors.
  Vec<T> latest_outlier(const Vec<T>& mean, const Vec<T>& errors) {
    const Vec<T> units =
        (each(errors) > flat_rounding(epsilon<T>) * each(mean).abs()).select(each(errors).inverse(), 0);
    const auto size_of = [&](const auto& values) { return each(values - mean).times(units).squaredNorm(); };
    const auto farthest = [&](Stream<T>& stream) {
      const Mat<T>& all = latest_[place(stream)];
      SumReport<T> own{mean};
      T largest = 0;
      for (Index i = 0; i < all.cols(); ++i)
        if (const T size = size_of(all.col(i).head(mean.size())); size > largest)
          largest = size, own.sum = all.col(i).head(mean.size());
      return own;
    };
    Vec<T> outlier = mean;
    for (const SumReport<T>& report : batch_->pool().template collect<SumReport<T>>(farthest))
      if (size_of(Vec<T>(report.sum)) > size_of(outlier)) outlier = report.sum;
    return outlier - mean;
  }

  /// Of a combination of what the latest evaluate() saw.
  WeightedMean<T> latest_mean(const Vec<T>& combination) {
    return means([&](Stream<T>& stream) {
             return transposed<T>(transposed_times(latest_[place(stream)], combination));
           })
        .front();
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
      sums << times<T>(own, weights_[place(stream)].col(0)), row_sums(own.cwiseAbs2()),
          row_sums(own.array().cube()), product(own, transposed(scores_[place(stream)]));
      return sums;
    });
    const Mat<T> slopes = moments.rightCols(rank_);
    // In Latin hypercubes, the variance of a mean is that of their sums.
    const Mat<T> blocked = block_ == 1 ? Mat<T>() : mean_of([&](Stream<T>& stream) {
      const Mat<T>& own = values[place(stream)];
      Mat<T> sums(own.rows(), 2);
      sums << block_squares(own), block_squares(own - product(slopes, scores_[place(stream)]));
      return sums;
    });
    const T allowance = std::pow(student_factor(), 2);
    std::vector<WeightedMean<T>> all;
    for (Index j = 0; j < plain.size(); ++j) {
      const T total = moments(j, second);
      if (std::sqrt(total) <= solver_rounding<T>() * std::abs(plain(j))) {
        all.push_back({plain(j)});
        continue;
      }
      const T whole = block_ > 1 ? allowance * blocked(j, 0) : total;
      const T rest =
          block_ > 1 ? allowance * blocked(j, 1) : (std::max)(total - slopes.row(j).squaredNorm(), T{0});
      const T variance = whole * held_ / (held_ - 1) / samples_ + rest * (1 - held_ / samples_) / spare();
      all.push_back({plain(j) + moments(j, weighted), std::sqrt(variance),
                     moments(j, third) / total * (variance / total)});
    }
    return all;
  }

 private:
  /// Of a mean over the held samples. One event among them may stand for so many.
  static constexpr T most_errors = 12;

  /// Least-squares weights that move the mean of the scores by `gap`. A rare sample's might be negative,
  /// which would cost the problem its monotonicity, so it is zero and the others make up for it.
  SVIP_COLD void calibrate(const Vec<T>& gap) {
    constexpr int most_rounds = 20;  // after which only what no weights can match is left
    Vec<T> multipliers = gap;
    T level = 1;
    for (int round = 0; round < most_rounds; ++round) {
      const Vec<T> means = mean_of([&](Stream<T>& stream) {
        const Vec<T> plain = each(transposed_times(scores_[place(stream)], multipliers)) + level;
        const Vec<T> weights = each(plain).at_least(0);
        weights_[place(stream)] = weights;
        Vec<T> sums(rank_ + 2);
        sums << times(scores_[place(stream)], weights), weights.sum(),
            static_cast<T>((each(plain) < 0).count());
        return Mat<T>(sums);
      });
      if (means(rank_ + 1) == 0 && round == 0) return;
      multipliers += gap - means.head(rank_);
      level += 1 - means(rank_);
      if (round + 1 == most_rounds)
        for (Mat<T>& weights : weights_) weights /= means(rank_);
    }
  }

  /// For each row, the sum over the Latin hypercubes of the square of its sum in each.
  [[nodiscard]] Vec<T> block_squares(const Mat<T>& values) const {
    Vec<T> squares = Vec<T>::Zero(values.rows());
    for (Index first = 0; first < values.cols(); first += block_)
      squares += each(row_sums(values.middleCols(first, (std::min)(block_, values.cols() - first)))).square();
    return squares;
  }

  /// For a noise that is known from the Latin hypercubes alone, at 95%.
  [[nodiscard]] T student_factor() const {
    constexpr double level = 0.95;
    if (block_ == 1) return 1;
    const double blocks = static_cast<double>(held_) / static_cast<double>(block_);
    return static_cast<T>(
        std::sqrt(PivotDistribution{blocks - 1}.quantile(level, 1) * blocks / (blocks - 1)) /
        normal_critical_value(level));
  }

  /// The degrees of freedom that the controls leave.
  [[nodiscard]] T spare() const { return (std::max)(held_ - 1 - static_cast<T>(rank_), T{1}); }
  static std::size_t place(const Stream<T>& stream) { return static_cast<std::size_t>(stream.number()); }
  static Vec<T> row_sums(const Mat<T>& values) { return times<T>(values, Vec<T>::Ones(values.cols())); }

  /// Uncorrelated combinations of variance one, in rows, of the controls whose deviation is above `least`.
  static Mat<T> whitening_of(const Mat<T>& covariance, const Vec<T>& least) {
    constexpr T dependent = T{1e-9};  // an eigenvalue of the correlation matrix that may be rounding
    Vec<T> units = each(covariance.diagonal()).sqrt();
    units = (each(units) > least).select(each(units).inverse(), 0);
    Mat<T> columns(least.size(), 0);
    if (!all_finite(covariance)) return transposed(columns);
    const auto [values, vectors] = symmetric_spectrum(scaled(units, covariance, units));
    for (Index k = 0; k < values.size(); ++k)
      if (values(k) > dependent)
        append_column<T>(columns, each(vectors.col(k)).times(units), 1 / std::sqrt(values(k)));
    return transposed(columns);
  }

  Mat<T> mean_of(const Values& sum) {
    return batch_->pool()
        .template merged<SumReport<T>>([&](Stream<T>& stream) {
          return SumReport<T>{sum(stream), share(stream)};
        })
        .mean();
  }

  HeldBatch<T>* batch_;
  T held_;
  T samples_;
  Index block_;
  Index rank_ = 0;
  std::vector<Mat<T>> scores_;   // by stream: the whitened controls of each sample
  std::vector<Mat<T>> weights_;  // of the mean, and then of each resample
  std::vector<Mat<T>> latest_;
  Vec<T> totals_;  // the mean of each column of the weights
};

}  // namespace svip::detail
