// The ways to estimate the covariance of a model's value.
#pragma once

#include <svip/inference/noise/batch_noise.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

template <class T>
struct NoiseEstimate {
  Mat<T> factor{};  // times its transpose, the covariance; if empty, it follows from the model's scatter
  double degrees = infinity<double>;  // of freedom, if fewer than the samples give
};

/// What is assumed of the samples.
template <class T>
class NoiseModel {
 public:
  NoiseModel() = default;
  NoiseModel(const NoiseModel&) = delete;
  NoiseModel& operator=(const NoiseModel&) = delete;
  virtual ~NoiseModel() = default;

  /// The model is finite, and has enough samples.
  [[nodiscard]] virtual NoiseEstimate<T> estimate(const LinearModel<T>& model) const = 0;

  /// The covariance of the value of a model that has more entries than F, from the same samples as F's `own`
  /// estimate.
  [[nodiscard]] virtual Mat<T> joint_covariance(const LinearModel<T>& joint,
                                                const NoiseEstimate<T>& own) const = 0;

  /// The part of each of many batches in the error of the model's value.
  [[nodiscard]] virtual Mat<T> parts(const LinearModel<T>& model) const {
    return batch_noise(model, default_segments);
  }

  /// Whether those batches are Latin hypercubes.
  [[nodiscard]] virtual bool is_stratified() const { return false; }

  /// Names the estimator, and warns or fails if the samples contradict the assumption.
  virtual void qualify(Findings<T>& found, const LinearModel<T>& model,
                       const NoiseEstimate<T>& noise) const = 0;
};

}  // namespace svip::detail
