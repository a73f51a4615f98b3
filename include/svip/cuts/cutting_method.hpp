// A mean of F with steps too large to smooth over, which has no Jacobian.
#pragma once

#include <svip/cuts/conclusion.hpp>
#include <svip/cuts/survey.hpp>
#include <svip/newton/dense/gradient_check.hpp>
#include <svip/newton/dense/staged_method.hpp>

namespace svip::detail {

/// Solves the held samples by cutting planes, and stays there. Later samples are evaluated at a few points
/// about that centre, from which the held ones get their weights.
template <class T>
class CuttingMethod final : public StagedMethod<T> {
  using StagedMethod<T>::run;
  using StagedMethod<T>::models;

 public:
  using StagedMethod<T>::StagedMethod;

  SVIP_COLD std::optional<Findings<T>> solve_held(const Vec<T>& guess, Effort& effort) override {
    if (effort.handovers > 0) history().anchor = {};
    this->scale_loss(models().all.point = guess, true);
    if (is_large()) return descend(effort);
    this->begin_search(run().batch.model_at(guess, false), effort);
    std::optional<Findings<T>> found = cut(models().all, effort);
    ++effort.returns;
    return found;
  }

  /// At a vertex any subgradient is right, and the losses show whether the samples are the same.
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> held_value() const override {
    auto [value, terms] = StagedMethod<T>::held_value();
    if (run().problem.source.has_loss) terms.setConstant(infinity<T>);
    return {value, terms};
  }

  /// It takes no pass over the samples.
  SVIP_COLD void add_bounds(Findings<T>& found) override {
    if (approach_ && approach_->best().size() > 0) found.estimate = approach_->best();
    if (staircase_) staircase_->add_bounds(found);
  }

  /// The gap needs no covariance of the variables.
  Holding holding() override {
    Holding own = StagedMethod<T>::holding();
    if (is_large()) own.fewest = fewest_samples(most_stepped_variables);
    return own;
  }

  void start_over() override {
    StagedMethod<T>::start_over();
    history().kind = JacobianKind::long_chords;
  }

  bool is_large_enough(const Findings<T>& /*found*/) override {
    constexpr double per_control = 12.5;  // held samples, for each number that their weights must match
    const auto controls = static_cast<double>(2 * std::ssize(radii()) * run().dimension());
    return static_cast<double>(run().batch.size()) >=
           (std::max)(per_control * controls, held_per_root(history().controls) *
                                                  std::sqrt(static_cast<double>(run().request.samples)));
  }

  /// Findings take many calls, so a run that may be stopped needs some in hand.
  void take(std::int64_t count) override {
    if (run().stop.is_watched()) findings(FaceSearch::full);
    StagedMethod<T>::take(count);
  }

  SVIP_COLD Findings<T> findings(FaceSearch faces) override {
    if (last_ && (faces == FaceSearch::brief || last_->samples == models().all.count)) return *last_;
    if (faces == FaceSearch::brief) {
      Findings<T> found = failed(run(), this->centre(), stopped_in_warm_up());
      return add_bounds(found), found;
    }
    const std::int64_t calls = run().pool.calls();
    // Later samples change every cut.
    if (!staircase_ || models().streamed.count > 0)
      staircase_.emplace(run(), weigh(run()), this->centre(), history().controls.scales);
    std::optional<Findings<T>> found = StaircaseConclusion<T>(run(), *staircase_).findings();
    if (!found) throw this->unsolved();
    due_ = 2 * run().pool.calls() - calls;
    return *(last_ = std::move(found));
  }

  /// A report waits until the stream has taken as many calls as the last one did.
  std::optional<Findings<T>> interim() override {
    return run().pool.calls() < due_ && run().tally.drawn < run().request.samples && !run().stop.is_watched()
               ? last_
               : std::nullopt;
  }

  /// F itself gave the findings.
  void check(Findings<T>& /*found*/) override {}

  /// The findings have their outcomes already. The solution is a kink of many samples, so the gradient is
  /// checked beside it.
  void measure_outcomes(Findings<T>& found) override {
    constexpr T share = T{0.25};  // of the scales
    if (!run().problem.source.has_loss || !run().problem.source.has_map || is_large()) return;
    const auto& [scales, points, streamed, spike] = history().controls;
    const Vec<T> x = points.size() > 0
                         ? midpoint<T>(points.col(points.cols() - 1), points.col(points.cols() / 2))
                         : this->centre();
    check_gradient<T>(run(), {set(), x, Vec<T>(share * scales), run().precision()}, found);
  }

 private:
  [[nodiscard]] const Polyhedron<T>& set() const { return run().problem.set; }
  [[nodiscard]] History<T>& history() const { return run().state.history; }

  [[nodiscard]] bool is_large() const { return run().dimension() > most_stepped_variables; }

  /// Of the control points, in scales: from just across the steps at the centre to just across the next ones.
  [[nodiscard]] std::vector<T> radii() const {
    return is_large() ? std::vector<T>{T{0.15}} : std::vector<T>{T{0.02}, T{0.15}, T{0.5}, T{1.5}};
  }

  void adapt(StagePlan<T>& plan) override {
    plan.projector.collapse();
    plan.controls = history().controls.points;
  }

  void absorb(const LinearModel<T>& measured) override {
    LinearModel<T>& controls = history().controls.streamed;
    // An oracle that gained or lost its outcomes on resuming has other controls from then on.
    if (controls.point.size() != measured.point.size()) controls = {};
    controls.merge(measured);
  }

  void recentre() override {}

  /// For a loss of many variables: SDA, and then the bundle method. Gives nothing if Newton's method suits
  /// it.
  std::optional<Findings<T>> descend(Effort& effort) {
    constexpr std::int64_t sda_passes = 10;
    Vec<T>& x = models().all.point;
    if (!std::exchange(surveyed_, true) && effort.handovers == 0) {
      const auto hand_over = [&](JacobianKind kind) {
        return history().kind = kind, approach_.reset(), std::nullopt;
      };
      const LossSurvey<T> start(run().batch, set(), x, false);
      const bool may_leave = run().batch.size() >= fewest_samples(x.size());
      if (!start.finite() || !start.finds_kinks()) {
        if (!may_leave)
          throw RunFailure{Status::too_few_samples, too_few_message(x.size(), run().batch.size())};
        return hand_over(JacobianKind::short_chords);
      }
      require_repeatable(run(), x, start.model().terms());
      const std::int64_t samples = sda_passes * (std::min)(default_warm_up, run().request.samples);
      x = approach_.emplace(run().batch, set(), algebra_, start.bearing(samples), 1)
              .from(start.model())
              .value_or(x);
      x = NearestPoint<T>(set(), start.scales())(x);
      const LossSurvey<T> end(run().batch, set(), x, true);
      if (may_leave && (!end.finite() || end.suits_differences(ramp_widths(set(), x, history().loss_scales,
                                                                           run().precision()))))
        return hand_over(JacobianKind::long_chords);
    }
    if (!effort.is_last || (effort.may_grow && !is_large_enough({})))
      return verdict<T>(Status::too_few_samples);
    const LossSurvey<T> survey(run().batch, set(), x, true);
    if (!survey.finite()) run().fail_at(run().batch.bad_sample());
    const Vertex<T> vertex =
        staircase_.emplace(run(), WeightedBatch<T>(run().batch), x, survey.scales()).vertex(true);
    this->begin_search(run().batch.model_at(beside(vertex.point, survey.scales()), false), effort);
    place_control_points(models().all, survey.scales());
    return verdict<T>(vertex.solves ? Status::ok : Status::no_solution);
  }

  /// Gives nothing if F proves to have no steps where the cuts end.
  std::optional<Findings<T>> cut(LinearModel<T>& model, const Effort& effort) {
    constexpr int attempts = 3;  // the scales at the start may be those of a ramp, or of another place
    constexpr T suitable = 8;    // the factor by which they may be off
    HeldBatch<T>& batch = run().batch;
    const auto is_spent = [&] { return batch.pool().calls() > effort.calls; };
    const bool is_known = effort.handovers == 0 && effort.is_near;  // to be a staircase, from fewer samples
    bool may_return = effort.returns < 2 && !is_known;
    // Until steps are seen, cuts need only lead near the solution. The findings go on from there.
    const bool roughly = effort.returns == 0;
    if (is_known && (!effort.is_last || (effort.may_grow && !is_large_enough({})))) return Findings<T>();
    Vec<T> scales = is_known ? history().controls.scales : step_scales(batch, set(), model, effort.minimises);
    Staircase<T>& staircase = staircase_.emplace(run(), WeightedBatch<T>(batch), model.point, scales);
    if (!effort.minimises && falls_about(batch, set(), model.point, scales)) staircase.bundle().turn_over();
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const Vertex<T> vertex = staircase.vertex(roughly, is_spent);
      LinearModel<T> there = batch.model_at(vertex.point, false);
      if (!there.finite()) break;
      if (staircase.bundle().sign() < 0 && !vertex.solves) {
        staircase.bundle().turn_over();
        attempt = -1;
        continue;
      }
      model = std::move(there);
      if (!vertex.solves && is_spent()) break;
      const Vec<T> used =
          is_known && vertex.solves
              ? scales
              : std::exchange(scales, step_scales(batch, set(), model, effort.minimises, scales));
      staircase.move_to(model.point, scales);
      if (!vertex.solves ||
          (roughly && attempt + 1 < attempts && (used.array() > suitable * scales.array()).any()))
        continue;
      if (std::exchange(may_return, false) && !has_steps_at(model, scales)) {
        history().kind = JacobianKind::long_chords;
        return effort.is_last ? std::nullopt : std::optional(Findings<T>());
      }
      if (effort.is_last && !settle(staircase, model, scales, is_spent)) break;
      effort.is_last ? place_control_points(model, scales) : void(history().controls.scales = scales);
      return Findings<T>();
    }
    return verdict<T>(Status::no_solution);
  }

  /// Moves the model to the vertex itself. That of −F counts only where no constraint binds.
  bool settle(Staircase<T>& staircase, LinearModel<T>& model, Vec<T>& scales,
              const std::function<bool()>& is_spent) {
    Vertex<T> vertex = staircase.vertex(false, is_spent);
    if (staircase.bundle().sign() < 0 && !(vertex.solves && is_unconstrained(set(), vertex.point, scales))) {
      staircase.bundle().turn_over();
      vertex = staircase.vertex(false, is_spent);
    }
    LinearModel<T> there = run().batch.model_at(vertex.point, false);
    if (!there.finite()) return false;
    model = std::move(there);
    if (!vertex.solves) return false;
    const bool has_loss = run().problem.source.has_loss;
    staircase.move_to(model.point, scales = step_scales(run().batch, set(), model, has_loss, scales));
    if (has_loss && (there = run().batch.model_at(beside(model.point, scales), false)).finite())
      model = std::move(there);
    return true;
  }

  /// A point just inside the set and off every kink, as the centre for the stream. At the vertex itself, the
  /// subgradients of a warm-started solver would pass for samples that drift.
  [[nodiscard]] Vec<T> beside(const Vec<T>& vertex, const Vec<T>& scales) const {
    constexpr int moves = 16;  // of which some leave each bound
    NearestPoint<T> nearest(set(), scales);
    Rng rng(0);
    Vec<T> sum = Vec<T>::Zero(vertex.size());
    for (int move = 0; move < moves; ++move)
      sum += nearest(vertex + scales.unaryExpr([&](T scale) {
               return no_move<T> * scale * static_cast<T>(rng.normal());
             })) -
             vertex;
    return nearest(vertex + sum / moves);
  }

  bool has_steps_at(const LinearModel<T>& model, const Vec<T>& scales) {
    const Vec<T> weights = noise_weights(model, set(), run().precision(), false);
    const SampleValues<T> values = [&](const Vec<T>& x, const std::vector<Index>& samples) {
      return scaled(weights, run().batch.values_at(x, samples));
    };
    const Vec<T> ramps = ramp_widths(set(), model.point, history().loss_scales, run().precision());
    NearestPoint<T> nearest(set(), scales);
    for (Index j = 0; j < scales.size(); ++j)
      if (step_on<T>(axis_chord(nearest, set(), model.point, j, scales(j)), run().batch, values, ramps)
              .value_or(Step<T>())
              .share > 0)
        return true;
    return false;
  }

  /// In opposite pairs.
  void place_control_points(const LinearModel<T>& model, const Vec<T>& scales) {
    const Index n = model.point.size();
    Controls<T>& controls = history().controls;
    controls = {scales, Mat<T>(n, 0)};
    NearestPoint<T> nearest(set(), controls.scales);
    Vec<T> least = Vec<T>::Constant(n, infinity<T>);
    Vec<T> largest = Vec<T>::Zero(n);
    Rng rng(0);
    for (const T radius : radii()) {
      const Vec<T> move = radius * random_deviation(scaled<T>(controls.scales, Mat<T>::Identity(n, n)), rng);
      for (const T sign : {T{1}, T{-1}}) {
        const Vec<T> x = nearest(model.point + sign * move);
        // Without a stream the points serve no purpose but to lie beside the vertex.
        const bool streams = run().batch.size() < run().request.samples || run().request.saves;
        const Mat<T> values =
            run().batch.values_at(x, run().batch.first(streams ? run().batch.size() : scale_pilot));
        if (!all_finite(values)) continue;
        append_column(controls.points, x);
        const Mat<T> deviations = values.colwise() - values.rowwise().mean();
        const Vec<T> sizes = deviations.cwiseAbs().rowwise().mean() + values.rowwise().mean().cwiseAbs();
        least = (sizes.array() > flat_rounding(run().precision()) * model.terms().array())
                    .select(least.cwiseMin(sizes), least);
        largest = largest.cwiseMax(deviations.cwiseAbs().rowwise().maxCoeff());
      }
    }
    controls.spike = largest.cwiseQuotient(least).maxCoeff();
  }

  DenseAlgebra<T> algebra_;
  std::optional<Approach<T, DenseAlgebra<T>>> approach_;
  bool surveyed_ = false;
  std::optional<Staircase<T>> staircase_;
  std::optional<Findings<T>> last_;
  std::int64_t due_ = 0;  // the calls after which a report is worth new findings
};

}  // namespace svip::detail
