// A few long batches, with Student's and Hotelling's quantiles.
#pragma once

#include <svip/inference/face_findings.hpp>
#include <svip/linalg/segments.hpp>

namespace svip {

/// Cuts the iterates seen so far into a few batches of nearly equal length, and treats their means as
/// independent. The number of steps need not be known in advance. Memory is 8 n numbers a batch. Use
/// MixingStep, and take the first tenth of the steps without it.
template <RealVector V>
class EqualBatches {
  using Wide = detail::Wide<typename V::Scalar>;

 public:
  using Scalar = typename V::Scalar;  ///< The type of a coordinate.

  /// From 2 to 1,000 batches; a region needs more of them than there are free directions. Form::full has at
  /// most 5,000 variables.
  template <Oracle O, StepPolicy S, ReportsFace P>
  explicit EqualBatches(const Sda<O, S, P>& sda, Form form = Form::full, Index batches = 5)
      : form_(form), batches_(batches) {
    if (batches < 2 || batches > most_batches)
      detail::fail("the batches must number from 2 to ", most_batches, ", but are ", batches);
    segments_ = {detail::form_dimension(sda.dimension(), form, "EqualBatches"), segments_per_batch * batches};
  }

  /// Records one step.
  template <Oracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_shape(seen.point, segments_.rows(), 1, "a point shown to this estimator");
    segments_.add(seen.point.template cast<Wide>(), 1);
    ++count_;
  }

  /// The average, projected onto the face, with the covariance of the batches' mean.
  template <Oracle O, StepPolicy S, ReportsFace P>
  [[nodiscard]] Result<Scalar> for_average(const Sda<O, S, P>& sda) const {
    const auto [means, counts] = segments_.batches(batches_);
    detail::Vec<Wide> average = detail::Vec<Wide>::Zero(segments_.rows());
    const detail::Mat<Wide> root = count_ > 0 ? detail::batch_factor(means, counts, average) : means;
    detail::FaceFindings<Wide> found(sda, average, count_, "SDA average, equal batches", detail::fast_mixing,
                                     form_);
    found.pivot.noise_degrees = static_cast<double>(counts.size() - 1);
    if (found.ok()) found.set_root(root);
    return Result<Scalar>(std::move(found));
  }

 private:
  friend class detail::Archive;
  static constexpr Index most_batches = 1000;     // shorter batches would not be independent
  static constexpr Index segments_per_batch = 8;  // so that batch lengths differ by at most a quarter

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "EqualBatches");
    archive(segments_, count_);
  }

  Form form_;
  Index batches_;
  detail::Segments<Wide> segments_;
  std::int64_t count_ = 0;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P>
EqualBatches(const Sda<O, S, P>&, Form = Form::full, Index = 5) -> EqualBatches<typename O::Vector>;

}  // namespace svip
