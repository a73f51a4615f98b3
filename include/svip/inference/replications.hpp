// Independent runs, after Hsieh and Glynn.
#pragma once

#include <svip/inference/face_findings.hpp>

namespace svip {

/// Treats the averages of independent runs of equal length as a normal sample. Observe a run, call
/// end_run, and go on with a new solver and other random numbers. The runs share their start-up bias, so
/// use MixingStep and take the first tenth of each without this observer.
template <RealVector V>
class Replications {
  using Wide = detail::Wide<typename V::Scalar>;

 public:
  using Scalar = typename V::Scalar;  ///< The type of a coordinate.

  /// Takes its size from a solver, and keeps no reference to it. Form::full has at most 5,000 variables.
  template <Oracle O, StepPolicy S, ReportsFace P>
  explicit Replications(const Sda<O, S, P>& sda, Form form = Form::full)
      : n_(detail::form_dimension(sda.dimension(), form, "Replications")),
        points_(n_),
        averages_(n_, form == Form::diagonal) {
    found_.method = "Mean of independent SDA averages";
    found_.spread = detail::spread_of(form);
    found_.estimate.setZero(n_);
  }

  /// Records one step of the present run.
  template <Oracle O>
  void operator()(const Observation<O>& seen) {
    detail::require_shape(seen.point, n_, 1, "a point shown to this estimator");
    points_.add(seen.point);
  }

  /// Adds the present run's average, projected onto its face. If the run failed, so does the result.
  template <Oracle O, StepPolicy S, ReportsFace P>
  void end_run(const Sda<O, S, P>& sda) {
    const detail::FaceFindings<Wide> run(sda, points_.mean(), points_.count(), "", detail::fast_mixing,
                                         Form::diagonal);
    if (runs_ > 0 && run.ok() && run.free > 0 && run.estimate == found_.estimate)
      detail::fail("this run repeats the one before; give each its own seed or stream");
    if (!run.ok()) found_.mark_failed(run.status, run.message);
    for (const std::string& warning : run.warnings)
      if (std::count(found_.warnings.begin(), found_.warnings.end(), warning) == 0)
        found_.warnings.push_back(warning);
    found_.estimate = run.estimate;
    found_.samples += run.samples;
    found_.oracle_calls += run.oracle_calls;
    found_.free = (std::max)(found_.free, run.free);
    averages_.add(run.estimate);
    points_ = Mean(n_);
    ++runs_;
  }

  /// The mean of the runs. Intervals need two runs, and a region more runs than there are free directions.
  [[nodiscard]] Result<Scalar> result() const {
    detail::Findings<Wide> found = found_;
    found.estimate = averages_.mean();
    found.pivot.noise_degrees = static_cast<double>(runs_ - 1);
    if (runs_ < 2 && found.ok())
      found.mark_failed(
          Status::too_few_samples,
          detail::text("there are ", runs_, " runs, but intervals need 2. Call end_run after each."));
    const detail::Mat<Wide> covariance = averages_.scatter() / static_cast<Wide>(runs_ * (runs_ - 1));
    if (detail::check_finite(found, detail::all_finite(covariance)))
      found.candidates.push_back({found.estimate, found.spread == detail::Spread::covariance
                                                      ? detail::square_root(covariance)
                                                      : covariance.cwiseSqrt().eval()});
    return Result<Scalar>(std::move(found));
  }

 private:
  using Mean = detail::RunningMean<Wide, V::RowsAtCompileTime>;
  friend class detail::Archive;

  void transfer(detail::Archive& archive) {
    archive.expect("the object", "Replications");
    std::string notes;
    for (const std::string& warning : found_.warnings) notes += warning + '\n';
    archive(points_, averages_, runs_, found_.estimate, found_.samples, found_.oracle_calls, found_.free,
            found_.status, found_.message, notes);
    if (!archive.assigns()) return;
    found_.warnings.clear();
    std::istringstream lines(notes);
    for (std::string line; std::getline(lines, line);) found_.warnings.push_back(line);
  }

  Index n_;
  Mean points_;
  detail::RunningScatter<Wide> averages_;
  detail::Findings<Wide> found_;  // totals, and the latest run's estimate
  std::int64_t runs_ = 0;
};

/// Deduces the vector type from the solver.
template <class O, class S, class P>
Replications(const Sda<O, S, P>&, Form = Form::full) -> Replications<typename O::Vector>;

}  // namespace svip
