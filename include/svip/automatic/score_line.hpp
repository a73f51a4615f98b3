// The score test of F along a line from the estimate, against the linear model's.
#pragma once

#include <svip/automatic/run_context.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

/// A quantity's error is `weights` times that of the mean of F.
template <class T>
struct ScoreTerms {
  T gap;          // by which F's change exceeds the model's, in the quantity's standard errors
  T noise_ratio;  // of F there to that at the estimate
};

/// Compares F with the linear model at points of the set, on the held samples.
template <class T>
class ScoreGauge {
 public:
  /// The run must outlive the gauge.
  ScoreGauge(RunContext<T>& run, const Vec<T>& estimate)
      : run_(&run),
        model_(&run.state.models.all),
        nearest_(run.problem.set, natural_scale(model_->jacobian, run.problem.set)),
        estimate_(nearest_(estimate)),
        value_(model_->at(estimate_)),
        terms_(model_->terms()),
        known_(static_cast<std::size_t>(run.pool.streams())) {}

  /// At the nearest point to estimate + step, for quantities with these rows of weights and standard errors.
  /// `renew_noise` also lets the held samples' noise at the estimate replace the model's, if that is too
  /// small.
  SVIP_COLD std::vector<ScoreTerms<T>> measure(const Vec<T>& step, const Mat<T>& weights,
                                               const Vec<T>& errors, std::int64_t samples,
                                               bool renew_noise = false) {
    const bool smooth = run_->method->is_smooth();
    // Few samples jump within a standard error, so a bend is measured farther out, and taken for a
    // parabola's.
    const T far = far_errors * std::sqrt(static_cast<T>(model_->count) / static_cast<T>(run_->batch.size()));
    const T length = (errors.array() > 0)
                         .select(times<T>(weights, times(model_->jacobian, step)).cwiseQuotient(errors), 0)
                         .norm();
    const T stretch = smooth || !(length > 0) ? T{1} : (std::max)(far / length, T{1});
    const Vec<T> x = nearest_(estimate_ + stretch * step);
    if (!smooth) samples = samples_with_jumps();
    const Probe<T> seen = probe(run_->batch, estimate_, value_, x, weights, samples, &known_);
    // The model's slope rests on more samples than these. So of a smooth F only the bend counts, against
    // their own slope, and with jumps only what is beyond chance.
    if (smooth && !slopes_.contains(seen.samples))
      slopes_[seen.samples] = run_->method->slopes(*model_, samples);
    const Vec<T> predicted =
        times<T>(weights, times<T>(smooth ? slopes_[seen.samples] : model_->jacobian, x - estimate_));
    const Vec<T> rounding = solver_rounding(run_->precision()) * magnitudes(weights, terms_);
    const Mat<T> scattered = renew_noise || !smooth ? product(weights, model_->scatter) : Mat<T>();
    std::vector<ScoreTerms<T>> all;
    for (Index k = 0; k < weights.rows(); ++k) {
      T variance = 0;  // of all samples
      for (Index j = 0; j < scattered.cols(); ++j)
        variance += scattered(k, j) * weights(k, j) / static_cast<T>(model_->count);
      T gap = seen.change(k) - predicted(k);
      const T doubt =
          weights.rows() > 1 ? significant : T{1};  // that many standard errors of it count as chance
      const auto beyond_chance = [&](T z) { return z > doubt ? 1 - doubt * doubt / (z * z) : T{0}; };
      if (std::abs(gap) <= rounding(k)) gap = 0;
      if (!smooth)
        gap *= beyond_chance(misses_by(seen, k, predicted(k), std::sqrt(std::abs(variance)), rounding(k))) /
               (stretch * stretch);
      const bool too_small = renew_noise && variance > 0 &&
                             seen.variance_before(k) > variance + significant * seen.variance_error(k);
      const T base = too_small ? variance : seen.variance_before(k);
      const T power = smooth ? T{0.5}
                             : beyond_chance(std::abs(seen.variance_after(k) - base) / seen.growth_error(k)) /
                                   (2 * stretch);
      const T noise_ratio =
          std::sqrt(base) > rounding(k) ? std::pow(seen.variance_after(k) / base, power) : T{1};
      all.push_back(errors(k) > 0 ? ScoreTerms<T>{gap / errors(k), noise_ratio} : ScoreTerms<T>{0, 1});
    }
    return all;
  }

 private:
  static constexpr T significant = 3;  // standard errors
  static constexpr T far_errors = 6;   // of the held samples: about half a long chord

  /// More are needed where few of them jump, as in a small group.
  [[nodiscard]] std::int64_t samples_with_jumps() const {
    constexpr T slope_error = T{0.2};  // on a long chord
    const Roughness<T>& roughness = run_->state.jacobians.roughness;
    const T needed = roughness.known() ? roughness.worst() / (slope_error * slope_error) : T{0};
    return (std::max<std::int64_t>)(checking_samples(model_->count),
                                    std::llround((std::min)(needed, static_cast<T>(run_->batch.size()))));
  }

  RunContext<T>* run_;
  const LinearModel<T>* model_;
  NearestPoint<T> nearest_;
  Vec<T> estimate_;
  Vec<T> value_;
  Vec<T> terms_;
  KnownValues<T> known_;
  std::map<std::int64_t, Mat<T>> slopes_;  // of so many samples
};

/// The line along which the other variables follow one quantity.
template <class T>
struct ScoreLine {
  Mat<T> weights;    // one row
  Vec<T> direction;  // for one standard error
  T error;
  T spread = 1;  // the factor by which errors off the line add to the noise

  struct Point {
    T score;
    T noise_ratio;
  };

  /// At t standard errors to either side. Where F is not finite, the solution is not.
  Point at(ScoreGauge<T>& gauge, T t, std::int64_t samples, bool renew_noise) const {
    const auto [gap, noise_ratio] =
        gauge.measure(t * direction, weights, Vec<T>::Constant(1, error), samples, renew_noise).front();
    const T score = (std::abs(t) + (t > 0 ? gap : -gap)) / (noise_ratio * spread);
    return {std::isnan(score) ? infinity<T> : std::abs(score), noise_ratio};
  }
};

}  // namespace svip::detail
