// From the sums of the outcomes and the loss to their means at the solution, with their errors.
#pragma once

#include <svip/inference/outcome.hpp>
#include <svip/newton/dense/conclusion.hpp>
#include <svip/newton/dense/gradient_check.hpp>
#include <svip/newton/dense/outcome_slopes.hpp>

namespace svip::detail {

/// An outcome's error is that of its own mean, plus its gradient times that of the estimate. That is a
/// combination of the joint mean of F and the outcomes, on each plausible face.
template <class T>
class OutcomeInference {
 public:
  /// Both must outlive this, and the findings must be usable. Calls the oracle on the held samples.
  SVIP_COLD OutcomeInference(DenseRun<T>& run, Findings<T>& found)
      : run_(&run),
        found_(&found),
        count_(run.state.outcomes.count() - (run.problem.source.has_loss ? 1 : 0)),
        nearest_(run.problem.set, natural_scale(model().jacobian, run.problem.set)),
        x_(nearest_(found.estimate)),
        variances_(Vec<T>::Zero(count_)) {
    if (count_ > 0) {
      slopes_.emplace(run, x_);
      here_ = run.outcomes_at(x_);
      allow_for_bends(*slopes_);
    }
    joint_ = held_model().merged(streamed_model());
    for (Index j = 0; j < x_.size(); ++j)
      std::copy_n(&model().jacobian(0, j), x_.size(), &joint_.jacobian(0, j));
    const std::unique_ptr<NoiseModel<T>> noise_model = make_noise_model(run);
    covariance_ = noise_model->joint_covariance(joint_, noise_model->estimate(model()));
    if (!run.counts_rows()) batches_ = tail_batches(*noise_model, joint_);
  }

  SVIP_COLD void apply() {
    if (slopes_) record_outcomes(*slopes_);
    if (!run_->problem.source.has_loss) return;
    Outcome<T> loss;
    for (const Candidate<T>& face : found_->candidates) loss.faces.push_back(loss_on(face));
    found_->loss = qualified(std::move(loss), "the loss");
  }

 private:
  [[nodiscard]] const LinearModel<T>& model() const { return run_->state.models.all; }

  LinearModel<T> held_model() {
    const auto measure = [&](Stream<T>& stream) {
      OutcomeAccumulator<T> sums(x_, run_->state.outcomes.count(), run_->batch.segments(), stream.held(),
                                 run_->batch.block());
      EvaluatedBlock<T> block(x_.size(), false);
      stream.for_held_blocks(stream.held(), [&](Index first, Index count) {
        sums.measure(stream, first, count);
        // The loss on one face needs no F.
        count_ > 0 || found_->candidates.size() > 1 ? void(stream.evaluate(first, count, x_, block))
                                                    : void(block.count = count);
        sums.add(x_, block);
      });
      return ModelReport<T>{sums.model()};
    };
    return run_->pool.template merged<ModelReport<T>>(measure).model;
  }

  /// Moved to the estimate. The held samples show a short move of an outcome that jumps less well than its
  /// slope does.
  LinearModel<T> streamed_model() {
    OutcomeSums<T> sums = run_->state.outcomes;
    if (sums.streamed.count == 0) return {};
    if (run_->problem.source.has_loss) sums.move_loss(run_->state.models.streamed, x_);
    if (!slopes_) return sums.streamed;
    const auto samples = static_cast<T>(sums.streamed.count);
    const T share = samples / (samples + static_cast<T>(run_->batch.size()));
    const Vec<T> move = x_ - sums.centre_sum / samples;
    const BatchSummary<T> seen(here_ - sums.held_sum / samples);
    const bool near = slopes_->length(move) <= 1;
    Vec<T> changes = Vec<T>::Zero(sums.count());
    for (Index j = 0; j < count_; ++j) {
      changes(j) = slopes_->gradient(j).dot(move);
      if (near && !slopes_->is_smooth(j)) continue;
      // The centres were fitted to the held samples, which biases their change by about as much as it bends.
      const T bend = near ? seen.means(j) - changes(j) : T{0};
      variances_(j) += share * share * (seen.errors(j) * seen.errors(j) + bend * bend);
      changes(j) = seen.means(j);
    }
    sums.shift(changes);
    return sums.streamed;
  }

  /// The bias from an outcome's curvature counts as one more standard error. It matters only where the
  /// outcome has little slope and little noise.
  void allow_for_bends(const OutcomeSlopes<T>& slopes) {
    constexpr int directions = 2;
    Mat<T> bends = Mat<T>::Zero(here_.rows(), here_.cols());
    Rng rng(0);
    for (int direction = 0; direction < directions; ++direction) {
      const Vec<T> deviation = random_deviation(found_->own_face().factor, rng);
      for (const T sign : {T{-1}, T{1}}) bends += run_->outcomes_at(nearest_(x_ + sign * deviation)) - here_;
    }
    const Vec<T> bias = BatchSummary<T>(bends).means / (2 * directions);
    for (Index j = 0; j < count_; ++j) variances_(j) += slopes.is_smooth(j) ? bias(j) * bias(j) : T{0};
  }

  /// The mean of outcome j plus `shift`, whose error is its own, `weights` times that of F, and a further
  /// variance.
  [[nodiscard]] Measured<T> measured(Index j, T shift, const Vec<T>& weights, T further) const {
    const Index n = x_.size();
    const T own = covariance_(n + j, n + j);
    T together = own;
    Vec<T> batches(batches_.cols());
    for (Index b = 0; b < batches.size(); ++b)
      batches(b) = batches_(n + j, b) + weights.dot(batches_.col(b).head(n));
    for (Index i = 0; i < n; ++i)
      together += weights(i) * (2 * covariance_(i, n + j) + weights.dot(covariance_.col(i).head(n)));
    // A run that gained its outcomes on resuming has them for only a share of its samples.
    const T share = static_cast<T>(joint_.count) / static_cast<T>(model().count);
    if (const Mat<T> steps = run_->state.history.steps.steps(); steps.size() > 0)
      further += transposed_times(steps, weights).squaredNorm();
    const T value = joint_.value(n + j) + shift;
    const T variance = share * std::abs(together) + (1 - share) * own + further;
    return {value,
            variance > 0 ? std::hypot(std::sqrt(variance), solver_rounding<T>() * value) : variance,
            {},
            batches};
  }

  /// Chords that a bound makes one-sided show a bend as a slope. So what they suggest is tried along the
  /// direction itself, if the set leaves room for that.
  bool changes_along(const OutcomeSlopes<T>& slopes, Index j, const Vec<T>& direction) {
    constexpr T off_line = T{1e-6};  // of the move
    if (!slopes.is_real(j, direction, slopes.gradient(j).dot(direction))) return false;
    for (const T chords : {T{0.5}, T{-0.5}, T{0.01}, T{-0.01}}) {
      const Vec<T> move = chords / slopes.length(direction) * direction;
      const Vec<T> end = nearest_(x_ + move);
      if (slopes.length(end - x_ - move) <= off_line * std::abs(chords))
        return slopes.is_real(j, move, BatchSummary<T>(run_->outcomes_at(end) - here_).means(j));
    }
    return true;
  }

  void record_outcomes(const OutcomeSlopes<T>& slopes) {
    std::vector<Outcome<T>> outcomes(static_cast<std::size_t>(count_));
    for (const Candidate<T>& face : found_->candidates) {
      const Vec<T> move = face.estimate - x_;
      std::optional<BatchSummary<T>> seen;
      if (slopes.length(move) > 1) seen.emplace(run_->outcomes_at(nearest_(face.estimate)) - here_);
      for (Index j = 0; Outcome<T> & outcome : outcomes) {
        outcome.gradient = slopes.gradient(j);
        outcome.faces.push_back(measured(j, seen ? seen->means(j) : outcome.gradient.dot(move),
                                         -transposed_times(face.sensitivity, outcome.gradient),
                                         variances_(j) + (seen ? seen->errors(j) * seen->errors(j) : T{0})));
        ++j;
      }
    }
    for (Index j = 0; Outcome<T> & outcome : outcomes) {
      for (Index k = 0; k < found_->null_directions.cols(); ++k)
        if (changes_along(slopes, j, found_->null_directions.col(k)))
          outcome.fault = differs_between_solutions(found_->outcome_name(j));
      found_->outcomes.push_back(qualified(std::move(outcome), found_->outcome_name(j++)));
    }
  }

  /// The gradient is F, so on the face the estimate's error δ counts only through ½ δᵀHδ, by which the
  /// samples' least loss is too low.
  [[nodiscard]] Measured<T> loss_on(const Candidate<T>& face) const {
    const Vec<T> move = face.estimate - x_;
    const Mat<T> form = symmetric_part<T>(inner<T>(face.factor, product(model().jacobian, face.factor)));
    return measured(count_, model().at(midpoint(x_, face.estimate)).dot(move) + form.trace() / 2, move,
                    row_norms(form).squaredNorm() / 2);
  }

  Outcome<T> qualified(Outcome<T> outcome, const std::string& name) {
    const Measured<T>& own = outcome.faces.front();
    if (!std::all_of(outcome.faces.begin(), outcome.faces.end(),
                     [](const Measured<T>& face) { return std::isfinite(face.value + face.error); })) {
      outcome.fault = not_finite(name);
      found_->warnings.push_back(outcome.fault);
    } else if (own.error == 0 && outcome.gradient.size() > 0 && outcome.gradient.norm() == 0) {
      found_->warnings.push_back(text(name,
                                      " was the same on every sample. An event with a chance of up to 3 in ",
                                      joint_.count, " may have been missed."));
    } else if (const T carriers = few_carriers(own.batches, run_->is_stratified());
               carriers > 0 && 2 * own.batches.norm() > own.error) {
      found_->warnings.push_back(heavy_tails_warning(name, carriers));
    }
    return outcome;
  }

  DenseRun<T>* run_;
  Findings<T>* found_;
  Index count_;  // without the loss
  NearestPoint<T> nearest_;
  Vec<T> x_;
  Vec<T> variances_;  // besides those that the joint model shows
  std::optional<OutcomeSlopes<T>> slopes_;
  Mat<T> here_;  // the held samples' outcomes at x
  LinearModel<T> joint_;
  Mat<T> covariance_;  // of its value
  Mat<T> batches_;
};

/// Completes findings that are usable.
template <class T>
SVIP_COLD void measure_outcomes(DenseRun<T>& run, Findings<T>& found) {
  OutcomeInference<T>(run, found).apply();
  if (run.problem.source.has_loss && run.problem.source.has_map)
    check_gradient(run, outcome_stencil(run, run.state.models.all.point), found);
  found.outcomes_pending = false;
}

}  // namespace svip::detail
