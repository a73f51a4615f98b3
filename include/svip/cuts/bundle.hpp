// Every value of f that a staircase has cost. Each is a cut, for any constant force that pulls on the
// problem.
#pragma once

#include <svip/sampling/weighted_batch.hpp>

namespace svip::detail {

/// With their opposites, so many resamples have their 97.5% quantile at the largest.
inline constexpr Index resamples = 20;

template <class T>
struct Cut {
  Vec<T> point;
  Vec<T> force;    // f there
  T loss = 0;      // its mean, if it was taken
  Mat<T> noise{};  // a column for each resample, with its error in f and then in any loss

  Vec<T> outlier{};  // the deviation of F on the most unusual sample

  [[nodiscard]] Vec<T> errors() const { return row_norms(noise) / std::sqrt(static_cast<T>(noise.cols())); }
  [[nodiscard]] bool finite() const { return all_finite(force) && std::isfinite(loss); }
};

template <class T>
class Bundle {
 public:
  Bundle(WeightedBatch<T> batch, bool with_losses) : batch_(std::move(batch)), has_losses_(with_losses) {
    batch_.draw_resamples(with_losses ? resamples : few_resamples);
  }

  [[nodiscard]] WeightedBatch<T>& batch() { return batch_; }
  [[nodiscard]] std::int64_t size() const { return batch_.size(); }
  /// Those that are finite.
  [[nodiscard]] const std::vector<Cut<T>>& cuts() const { return cuts_; }
  [[nodiscard]] bool has_losses() const { return has_losses_; }
  /// Minus one if the forces are those of −F.
  [[nodiscard]] T sign() const { return sign_; }

  void turn_over() {
    sign_ = -sign_;
    for (Cut<T>& cut : cuts_) cut.force = -cut.force, cut.outlier = -cut.outlier;
  }

  /// Takes one pass over the samples.
  Cut<T> add(const Vec<T>& x) {
    const Mat<T> means = batch_.evaluate(x, has_losses_);
    Cut<T> cut{x, sign_ * means.col(0).head(x.size()), has_losses_ ? means(x.size(), 0) : T{0},
               means.rightCols(means.cols() - 1)};
    if (!cut.finite()) return cut;
    cut.outlier = sign_ * batch_.latest_outlier(means.col(0).head(x.size()), cut.errors().head(x.size()));
    cuts_.push_back(cut);
    return cut;
  }

  /// The mean of weightsᵀF in the latest pass.
  WeightedMean<T> latest_force(Vec<T> weights) {
    if (has_losses_) weights.conservativeResizeLike(Vec<T>::Zero(weights.size() + 1));
    return batch_.latest_mean(sign_ * weights);
  }

 private:
  static constexpr Index few_resamples = 2;  // which give the size of the noise

  WeightedBatch<T> batch_;
  std::vector<Cut<T>> cuts_;
  bool has_losses_;
  T sign_ = 1;
};

}  // namespace svip::detail
