// Independent samples, and the test that they are.
#pragma once

#include <svip/inference/noise/noise_model.hpp>

namespace svip::detail {

template <class T>
std::string dependence_warning(T inflation, bool rows) {
  return text(rows ? "the rows drift or look sorted" : "the samples are correlated, or drift",
              ": their batch means vary ", std::round(10 * inflation) / 10,
              " times as much as those of independent ones, so intervals may be too narrow. ",
              rows ? "Shuffle them, fit them in memory, or set" : "Set", " Options::dependent.");
}

template <class T>
class IndependentNoise : public NoiseModel<T> {
 public:
  /// `rows` says whether the samples are rows of data, which can be shuffled.
  IndependentNoise(T precision, bool rows) : precision_(precision), rows_(rows) {}

  [[nodiscard]] NoiseEstimate<T> estimate(const LinearModel<T>& /*model*/) const override { return {}; }

  [[nodiscard]] Mat<T> joint_covariance(const LinearModel<T>& joint,
                                        const NoiseEstimate<T>& /*own*/) const override {
    return joint.scatter / (static_cast<T>(joint.count) * static_cast<T>(joint.count - 1));
  }

  void qualify(Findings<T>& found, const LinearModel<T>& model,
               const NoiseEstimate<T>& /*noise*/) const override {
    if (!found.usable() || model.segments.size() == 0) return;
    if (const T inflation = significant_inflation(model, found); inflation > 0)
      found.warnings.push_back(dependence_warning(inflation, rows_));
  }

 private:
  /// Long batches show drift best, and short ones correlation.
  static constexpr std::array<Index, 3> batch_counts{8, 24, 128};
  static constexpr double false_alarms = 1e-4;     // a run
  static constexpr T harmless_inflation = T{1.5};  // at which 95% intervals still cover 89%

  /// Zero unless it is beyond what independent samples give.
  [[nodiscard]] T significant_inflation(const LinearModel<T>& model, const Findings<T>& found) const {
    const VarianceInflation<T> inflation_of(model, found, precision_);
    const double level =
        1 - false_alarms / static_cast<double>(std::ssize(batch_counts) * model.point.size());
    T worst = 0;
    for (const Index batches : batch_counts) {
      const Mat<T> noise = batch_noise(model, batches);
      const Index degrees = noise.cols() - 1;
      if (const T inflation = inflation_of(noise);
          inflation > harmless_inflation && degrees >= 1 &&
          inflation * static_cast<T>(degrees) > chi_squared_quantile(level, degrees))
        worst = (std::max)(worst, inflation);
    }
    return worst;
  }

  T precision_;
  bool rows_;
};

}  // namespace svip::detail
