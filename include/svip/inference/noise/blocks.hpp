// Samples that come in Latin hypercubes.
#pragma once

#include <svip/inference/noise/independent.hpp>

namespace svip::detail {

/// With fewer blocks, the noise is taken to be that of independent samples. That is never much less.
inline constexpr Index fewest_blocks = 16;

/// Each segment of the model holds whole blocks, so they are independent. A long block has hardly more noise
/// in its sum than a short one, so each counts by its own deviation, as in a clustered sandwich.
template <class T>
class BlockNoise final : public IndependentNoise<T> {
 public:
  explicit BlockNoise(T precision) : IndependentNoise<T>(precision, false) {}

  [[nodiscard]] NoiseEstimate<T> estimate(const LinearModel<T>& model) const override {
    if (model.segments.size() < fewest_blocks) return {};
    return {parts(model), static_cast<double>(model.segments.size() - 1)};
  }

  [[nodiscard]] Mat<T> joint_covariance(const LinearModel<T>& joint,
                                        const NoiseEstimate<T>& own) const override {
    return own.factor.size() > 0 && joint.segments.size() >= fewest_blocks
               ? outer(parts(joint))
               : IndependentNoise<T>::joint_covariance(joint, own);
  }

  [[nodiscard]] Mat<T> parts(const LinearModel<T>& model) const override {
    const auto segments = model.segments.all();
    const auto share = static_cast<T>(segments.counts.size()) / segments.counts.sum();
    return scaled<T>({}, batch_noise<T>(model, segments), each(share * segments.counts).sqrt());
  }

  [[nodiscard]] bool is_stratified() const override { return true; }

  void qualify(Findings<T>& found, const LinearModel<T>& model,
               const NoiseEstimate<T>& noise) const override {
    if (noise.factor.size() > 0) found.method = "Corrected estimate, covariance of Latin hypercubes";
    IndependentNoise<T>::qualify(found, model, noise);
  }
};

}  // namespace svip::detail
