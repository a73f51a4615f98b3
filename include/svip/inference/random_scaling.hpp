// Random scaling, after Lee, Liao, Seo and Shin.
#pragma once

#include <svip/inference/face_findings.hpp>
#include <svip/linalg/random_scaling_law.hpp>

namespace svip {

/// q with P(k (x̄ − x*)ᵀ V⁻¹ (x̄ − x*) ≤ q) = level in the limit, for RandomScaling's V and `degrees` free
/// directions, at most 200. It is exact for one direction, and otherwise simulated with a fixed seed.
template <std::integral I>
double random_scaling_critical_value(double level, I degrees) {
  if (degrees < 1) detail::fail("a critical value needs at least 1 degree of freedom, but has ", degrees);
  return detail::PivotDistribution{.tail = detail::random_scaling_tail<>}.quantile(
      level, static_cast<Index>(degrees));
}

/// Scales the average by V = k⁻² Σ_s D_s D_sᵀ, where D_s sums the first s iterates' deviations from it. It
/// needs only the iterates, so it serves maps with jumps and dependent samples. Use MixingStep, and take the
/// first tenth of the steps without it.
template <RealVector V>
class RandomScaling {
  using Wide = detail::Wide<typename V::Scalar>;

 public:
  using Scalar = typename V::Scalar;  ///< The type of a coordinate.

  /// Takes its size from the solver, and keeps no reference to it. Form::full has at most 5,000 variables.
  template <Oracle O, StepPolicy S, ReportsFace P>
  explicit RandomScaling(const Sda<O, S, P>& sda, Form form = Form::full)
      : form_(form),
        average_(Average::Zero(detail::form_dimension(sda.dimension(), form, "RandomScaling"))),
        averages_(sda.dimension(), form == Form::diagonal) {}

  /// Records one step.
  template <Oracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_shape(seen.point, average_.size(), 1, "a point shown to this estimator");
    // D_s = s (x̄_s − x̄), so V is a weighted scatter of the running averages.
    const auto s = static_cast<Wide>(++count_);
    average_ += (1 / s) * (seen.point.template cast<Wide>() - average_);
    averages_.add(average_, s * s);
  }

  /// The average, projected onto the face. Its covariance() is 6 V / k, which is unbiased but never settles;
  /// intervals and regions allow for that.
  template <Oracle O, StepPolicy S, ReportsFace P>
  [[nodiscard]] Result<Scalar> for_average(const Sda<O, S, P>& sda) const {
    detail::FaceFindings<Wide> found(sda, average_, count_, "SDA average, random scaling",
                                     detail::fast_mixing, form_);
    found.pivot.tail = [](double q, Index r) { return detail::random_scaling_tail<>(6 * q, r); };
    if (found.ok())
      found.set_covariance(averages_.scatter_about(average_) * (6 / std::pow(static_cast<Wide>(count_), 3)));
    return Result<Scalar>(std::move(found));
  }

 private:
  using Average = Eigen::Matrix<Wide, V::RowsAtCompileTime, 1>;
  friend class detail::Archive;

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "RandomScaling");
    archive(average_, averages_, count_);
  }

  Form form_;
  Average average_;
  detail::RunningScatter<Wide> averages_;
  std::int64_t count_ = 0;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P>
RandomScaling(const Sda<O, S, P>&, Form = Form::full) -> RandomScaling<typename O::Vector>;

}  // namespace svip
