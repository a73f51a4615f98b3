// Rows drawn from a table that is itself a sample.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>

namespace svip::detail {

/// Adds the error of the table itself to that of drawing from it.
template <class T>
class PopulationNoise final : public IndependentNoise<T> {
 public:
  /// The set must outlive this.
  PopulationNoise(std::int64_t rows, const Polyhedron<T>& set, T precision, T jacobian_error)
      : IndependentNoise<T>(precision, false),
        rows_(rows),
        set_(&set),
        own_face_{precision, jacobian_error, FaceSearch::none} {}

  [[nodiscard]] NoiseEstimate<T> estimate(const LinearModel<T>& model) const override {
    const std::int64_t spare = rows_ - infer<T>(model, *set_, own_face_).free;
    const auto k = static_cast<T>(model.count);
    const auto degrees = static_cast<double>((std::min)(spare, model.count - 1));
    if (spare <= 0) return {{}, degrees};
    return {square_root<T>(model.scatter * ((1 / k + 1 / static_cast<T>(spare)) / (k - 1))), degrees};
  }

  [[nodiscard]] Mat<T> joint_covariance(const LinearModel<T>& joint,
                                        const NoiseEstimate<T>& own) const override {
    const T of_table = static_cast<T>(joint.count) / static_cast<T>(rows_ - 1);
    return (1 + of_table) * IndependentNoise<T>::joint_covariance(joint, own);
  }

  void qualify(Findings<T>& found, const LinearModel<T>& model,
               const NoiseEstimate<T>& noise) const override {
    if (!(noise.degrees > 0) && found.ok())
      found.mark_failed(Status::too_few_samples,
                        text("there are only ", rows_, " rows for ", found.free, " free directions."));
    IndependentNoise<T>::qualify(found, model, noise);
  }

 private:
  std::int64_t rows_;
  const Polyhedron<T>* set_;
  InferenceSettings<T> own_face_;
};

}  // namespace svip::detail
