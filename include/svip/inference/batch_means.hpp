// The online batch-means covariance estimator of Yan and Liu: Σ (W_i − l_i x̄)(W_i − l_i x̄)ᵀ / Σ l_i, where
// W_i sums the l_i iterates of step i's batch so far.
#pragma once

#include <svip/inference/face_findings.hpp>

namespace svip {

/// Batches start at a₁ = 1 and a_m = ⌊scale · m^exponent⌋, kept strictly increasing.
struct BatchSchedule {
  double scale = 1;     ///< c > 0.
  double exponent = 0;  ///< τ ≥ 1; the theory needs τ > 1/(1 − β). Zero takes the paper's 2/(1 − β).
};

/// Estimates Γ from the iterates alone, as Σ (W_i − l_i x̄)(W_i − l_i x̄)ᵀ / Σ l_i, where W_i sums the
/// l_i iterates of step i's batch so far. Proved for β in (7/9, 1). Memory is O(n²).
/// It uses only the steps it is shown, and counts batches from the first of them.
template <RealVector V>
class BatchMeans {
  using Wide = detail::Wide<typename V::Scalar>;
  static constexpr int fixed_size = V::RowsAtCompileTime;
  using WideVector = Eigen::Matrix<Wide, fixed_size, 1>;

 public:
  using Scalar = typename V::Scalar;  ///< The type of a coordinate.

  /// Takes its size and β from the solver, and keeps no reference to it. At most 5,000 variables.
  template <Oracle O, StepPolicy S, ReportsFace P>
  explicit BatchMeans(const Sda<O, S, P>& sda, BatchSchedule schedule = {})
      : schedule_(schedule),
        first_(WideVector::Zero(detail::dense_dimension(sda.dimension(), "BatchMeans"))),
        offsets_(first_),
        points_(sda.dimension()),
        partial_means_(sda.dimension()) {
    if (!(schedule.scale > 0 && std::isfinite(schedule.scale)))
      detail::fail("batches need a finite scale > 0, but it is ", schedule.scale);
    if (schedule.exponent == 0) {
      // For β ≥ 1 the formula has no value: there is then one batch, and for_average says so.
      constexpr std::int64_t late_step = 1 << 20;  // by which any shift of the steps has worn off
      const double beta = detail::step_exponent(sda.step_policy(), late_step);
      schedule_.exponent = beta < 1 ? 2 / (1 - (std::max)(beta, 0.0)) : detail::infinity<double>;
    } else if (!(schedule.exponent >= 1)) {
      detail::fail("batches need an exponent >= 1, but it is ", schedule.exponent);
    }
  }

  /// Records one step.
  template <Oracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_shape(seen.point, first_.size(), 1, "a point shown to this estimator");
    points_.add(seen.point);
    if (static_cast<double>(points_.count()) >= next_start_) {
      ++batches_;
      next_start_ =
          std::floor(schedule_.scale * std::pow(static_cast<double>(batches_ + 1), schedule_.exponent));
      first_ = seen.point.template cast<Wide>();
      offsets_.setZero();
      length_ = 0;
    }
    // (W − l x̄)(W − l x̄)ᵀ is l² times the scatter of W / l about x̄, which needs no cancelling sums.
    offsets_ += seen.point.template cast<Wide>() - first_;
    length_ += 1;
    total_length_ += length_;
    partial_means_.add(first_ + offsets_ / length_, length_ * length_);
  }

  /// The number of batches begun.
  [[nodiscard]] std::int64_t batches() const { return batches_; }

  /// The average, projected onto the face, with covariance Γ̂ / k restricted to the face.
  /// Warns when there are too few batches for the normal quantiles to be trusted.
  template <Oracle O, StepPolicy S, ReportsFace P>
  [[nodiscard]] Result<Scalar> for_average(const Sda<O, S, P>& sda) const {
    const WideVector average = points_.mean();
    detail::FaceFindings<Wide> found(sda, average, points_.count(), "SDA average, batch-means covariance",
                                     {7.0 / 9, 1, "is proved for beta in (7/9, 1)"});
    if (!found.ok()) return Result<Scalar>(std::move(found));

    constexpr Index batches_per_direction = 10;  // with fewer, normal quantiles are over a tenth too small
    if (const Index wanted = batches_per_direction * (found.free + 1); batches_ < wanted && found.free > 0)
      found.warnings.push_back(detail::text("too few batches (", batches_, "; at least ", wanted,
                                            " are advisable), so the intervals are probably far too narrow. "
                                            "Use PlugIn, or take many more steps."));
    if (const double beta = detail::step_exponent(sda.step_policy(), sda.steps());
        beta < 1 && schedule_.exponent * (1 - beta) <= 1)
      found.warnings.push_back(
          detail::text("the batch exponent is ", schedule_.exponent,
                       ", but the theory needs more than 1/(1 - beta) = ", 1 / (1 - beta), "."));
    found.set_covariance(partial_means_.scatter_about(average) /
                         (total_length_ * static_cast<Wide>(found.samples)));
    return Result<Scalar>(std::move(found));
  }

 private:
  friend class detail::Archive;
  void transfer(detail::Archive& archive) {
    archive.expect("the object", "BatchMeans");
    archive.expect("the batches", detail::text(schedule_.scale, " m^", schedule_.exponent));
    archive(first_, offsets_, points_, partial_means_, length_, total_length_, next_start_, batches_);
  }

  BatchSchedule schedule_;
  WideVector first_;    // the batch's first iterate
  WideVector offsets_;  // Σ (x − first) over the batch
  detail::RunningMean<Wide, fixed_size> points_;
  detail::RunningScatter<Wide> partial_means_;
  Wide length_ = 0;
  Wide total_length_ = 0;
  double next_start_ = 1;
  std::int64_t batches_ = 0;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P>
BatchMeans(const Sda<O, S, P>&, BatchSchedule = {}) -> BatchMeans<typename O::Vector>;

}  // namespace svip
