// Samples that are correlated in time: a few long batch means of F give the covariance of its mean, on one
// degree of freedom less than their number (Glynn and Iglehart).
#pragma once

#include <svip/inference/noise/noise_model.hpp>

namespace svip::detail {

template <class T>
std::string short_batches_warning(T memory, T length) {
  return text("the samples stay correlated for about ", std::llround(memory),
              " steps or more, and a batch has only ", std::llround(length),
              ", so intervals may be too narrow. Take more samples.");
}

template <class T>
class LongRunNoise final : public NoiseModel<T> {
 public:
  explicit LongRunNoise(T precision) : precision_(precision) {}

  /// The segments that a model needs for the fewest batches to have nearly equal lengths.
  static Index segments(Index n) { return segments_per_batch * fewest_samples(n); }

  /// About k^⅓ batches.
  [[nodiscard]] NoiseEstimate<T> estimate(const LinearModel<T>& model) const override {
    const Index batches = std::clamp<Index>(std::lround(std::cbrt(static_cast<double>(model.count))),
                                            fewest_batches, most_batches);
    const Mat<T> factor = batch_noise(model, (std::max)(fewest_samples(model.point.size()), batches));
    return {factor, static_cast<double>(factor.cols() - 1)};
  }

  [[nodiscard]] Mat<T> joint_covariance(const LinearModel<T>& joint,
                                        const NoiseEstimate<T>& own) const override {
    return outer(batch_noise(joint, own.factor.cols()));
  }

  void qualify(Findings<T>& found, const LinearModel<T>& model,
               const NoiseEstimate<T>& noise) const override {
    found.method = "Corrected estimate, long-run covariance";
    if (!found.usable()) return;
    const T length = static_cast<T>(model.count) / static_cast<T>(noise.factor.cols());
    if (const T memory = VarianceInflation<T>(model, found, precision_)(noise.factor);
        memories_per_batch * memory > length)
      found.warnings.push_back(short_batches_warning(memory, length));
  }

 private:
  /// Few long batches have little bias, and Student's quantile pays for their number: 15% at the fewest, and
  /// under 3% at the most.
  static constexpr Index fewest_batches = 10;
  static constexpr Index most_batches = 48;
  static constexpr Index segments_per_batch = 4;
  static constexpr T memories_per_batch = 3;  // with fewer, the variance is over a sixth too small

  T precision_;
};

}  // namespace svip::detail
