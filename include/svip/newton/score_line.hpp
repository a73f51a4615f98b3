// The score statistic at t standard errors along a line from the estimate, in any algebra: |t + gap| over
// the growth of the noise, where the gap is the change of F beyond the model's.
#pragma once

#include <svip/run/setting.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

/// A quantity's error is `weights` times that of the mean of F.
template <class T>
struct ScoreTerms {
  T gap;          // by which F's change exceeds the model's, in the quantity's standard errors
  T noise_ratio;  // of F there to that at the estimate
};

/// The line along which the other variables follow one quantity.
template <class T>
struct ScoreLine {
  Mat<T> weights;    // one row
  Vec<T> direction;  // for one standard error
  T error;
  T spread = 1;  // the factor by which errors off the line add to the noise
};

/// Compares F with the linear model at points of the set, on the held samples. `Local` is that model near its
/// estimate, with its algebra: a DenseLocalModel or a SparseLocalModel.
template <class Local>
class ScoreGauge {
  using T = typename Local::Scalar;

 public:
  /// The model must outlive the gauge.
  ScoreGauge(Local& local, const Vec<T>& estimate)
      : local_(&local),
        estimate_(local.nearest(estimate)),
        value_(local.model().at(estimate_)),
        terms_(local.model().terms()),
        known_(static_cast<std::size_t>(local.run().pool.streams())) {}

  /// At the nearest point to estimate + step, for quantities with these rows of weights and standard errors.
  /// Without weights they are the coordinates, and each has the noise ratio of its own entry of F.
  /// `renew_noise` also lets the held samples' noise at the estimate replace the model's, if that is too
  /// small.
  SVIP_COLD std::vector<ScoreTerms<T>> measure(const Vec<T>& step, const Mat<T>& weights,
                                               const Vec<T>& errors, std::int64_t samples,
                                               bool renew_noise = false) {
    const RunSetting<T>& run = local_->run();
    const bool smooth = local_->is_smooth();
    const auto weighed = [&](Vec<T> entries) {
      return weights.size() > 0 ? times(weights, entries) : std::move(entries);
    };
    const bool thrifty = run.batch.is_thrifty();
    const bool stepped = crosses_steps();
    const T stretch = smooth || stepped ? T{1} : stretch_for(step, weights, errors);
    const Vec<T> x = local_->nearest(estimate_ + stretch * step);
    samples = local_->samples_for(samples);
    // Another number of samples of a smooth F would need a slope of its own.
    if (thrifty && !smooth) samples = (std::min)(samples, affordable());
    const Probe<T> seen = probe(run.batch, estimate_, value_, x, weights, samples,
                                run.dimension() <= max_dense_dimension ? &known_ : nullptr);
    // The model's slope rests on more samples than these. So of a smooth F only the bend counts, against
    // their own slope, and with jumps only what is beyond chance.
    const Vec<T> predicted = weighed(smooth ? local_->held_change(x - estimate_, samples)
                                            : times<T>(local_->model().jacobian, x - estimate_));
    const Vec<T> rounding =
        solver_rounding(run.precision()) * (weights.size() > 0 ? magnitudes(weights, terms_) : terms_);
    const Vec<T> variances =
        renew_noise || !smooth ? local_->variances(weights) : Vec<T>(Vec<T>::Zero(errors.size()));
    // That many standard errors count as chance.
    const T doubt = errors.size() > 1 || (thrifty && !smooth) ? significant : thrifty ? T{2} : T{1};
    const auto beyond_chance = [&](T z) { return z > doubt ? 1 - doubt * doubt / (z * z) : T{0}; };
    Vec<T> gaps = seen.change - predicted;
    Vec<T> ratios(gaps.size());
    for (Index k = 0; k < gaps.size(); ++k) {
      if (std::abs(gaps(k)) <= rounding(k)) gaps(k) = 0;
      if (!smooth && !(stepped && errors.size() == 1))
        gaps(k) *=
            beyond_chance(misses_by(seen, k, predicted(k), std::sqrt(std::abs(variances(k))), rounding(k))) /
            (stretch * stretch);
      const bool too_small = renew_noise && variances(k) > 0 &&
                             seen.variance_before(k) > variances(k) + significant * seen.variance_error(k);
      const T base = too_small ? variances(k) : seen.variance_before(k);
      const T power =
          smooth && !thrifty
              ? T{0.5}
              : beyond_chance(std::abs(seen.variance_after(k) - base) / seen.growth_error(k)) / (2 * stretch);
      ratios(k) = std::sqrt(base) > rounding(k) ? std::pow(seen.variance_after(k) / base, power) : T{1};
    }
    if (weights.size() == 0) gaps = local_->response(gaps);
    std::vector<ScoreTerms<T>> all;
    for (Index k = 0; k < gaps.size(); ++k)
      all.push_back(errors(k) > 0 ? ScoreTerms<T>{gaps(k) / errors(k), ratios(k)} : ScoreTerms<T>{0, 1});
    return all;
  }

  /// Whether a secant of few samples stands for a staircase. It then has no say in how far off the next step
  /// lies, so along a line only the change that the samples show counts.
  [[nodiscard]] bool crosses_steps() const {
    return local_->run().batch.is_thrifty() && local_->slack().norm() > 0;
  }

  struct Point {
    T score;
    T noise_ratio;
  };

  /// At t standard errors along the line. Where F is not finite, the solution is not.
  Point at(const ScoreLine<T>& line, T t, std::int64_t samples, bool renew_noise) {
    const auto [gap, noise_ratio] =
        measure(t * line.direction, line.weights, Vec<T>::Constant(1, line.error), samples, renew_noise)
            .front();
    const T score = (std::abs(t) + (t > 0 ? gap : -gap)) / (noise_ratio * line.spread);
    return {std::isnan(score) ? infinity<T> : std::abs(score), noise_ratio};
  }

 private:
  static constexpr T significant = 3;  // standard errors

  /// A rough look is better than none, so each takes only a part of the calls that are left.
  [[nodiscard]] std::int64_t affordable() const {
    constexpr std::int64_t parts = 16;  // the looks along a line that bends
    constexpr std::int64_t fewest = 8;  // with fewer, one sample's jump would end a line
    return (std::max)(fewest, local_->run().calls_left() / (parts * local_->run().value_calls()));
  }

  /// Few samples jump within a standard error, so a bend is measured farther out, and taken for a parabola's.
  [[nodiscard]] T stretch_for(const Vec<T>& step, const Mat<T>& weights, const Vec<T>& errors) const {
    constexpr T far_errors = 6;  // of the held samples: about half a long chord
    const auto& model = local_->model();
    constexpr std::int64_t thrifty_held = 400;  // those of fewer would reach to where f levels off
    const HeldBatch<T>& batch = local_->run().batch;
    const std::int64_t held = (std::max)(batch.size(), batch.is_thrifty() ? thrifty_held : 0);
    const T far = far_errors * std::sqrt(static_cast<T>(model.count) / static_cast<T>(held));
    const Vec<T> moves = weights.size() > 0 ? times<T>(weights, times(model.jacobian, step)) : step;
    const T length = each(moves).in_units(errors).norm() /
                     (weights.size() > 0 ? T{1} : std::sqrt(static_cast<T>((each(errors) > 0).count())));
    return length > 0 ? (std::max)(far / length, T{1}) : T{1};
  }

  Local* local_;
  Vec<T> estimate_;
  Vec<T> value_;
  Vec<T> terms_;
  KnownValues<T> known_;
};

}  // namespace svip::detail
