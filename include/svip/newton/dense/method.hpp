// Newton's method on dense algebra. SDA streams the samples into f̂(x) = mean of F_i + J_i (x − x_i), whose
// solution is the estimate: a one-step estimator in Le Cam's sense. docs/method-estimate.md has the steps.
#pragma once

#include <svip/newton/dense/conclusion.hpp>
#include <svip/newton/dense/given.hpp>
#include <svip/newton/dense/local_model.hpp>
#include <svip/newton/dense/secant_search.hpp>
#include <svip/newton/dense/staged_method.hpp>
#include <svip/newton/dense/steadiness.hpp>
#include <svip/newton/dense/thrifty_secants.hpp>

namespace svip::detail {

template <class T>
class DenseNewton final : public StagedMethod<T> {
  using StagedMethod<T>::run;
  using StagedMethod<T>::models;

 public:
  using StagedMethod<T>::StagedMethod;

  SVIP_COLD std::optional<Findings<T>> solve_held(const Vec<T>& guess, Effort& effort) override {
    History<T>& history = run().state.history;
    // A Jacobian that failed far away may hold here.
    if (effort.handovers == 0 && run().problem.source.has_jacobian &&
        history.kind == JacobianKind::short_chords)
      history.kind = JacobianKind::given;
    if (effort.handovers > 0) history.anchor = {};
    slopes_.reset();
    this->scale_loss(models().all.point = guess, false);
    this->begin_search(slopes().linearise(guess), effort);
    std::optional<Findings<T>> found = slopes().solve_batch(models().all, effort);
    if (!models().all.finite()) throw not_finite_nearby(run().batch.size());
    return found;
  }

  /// When the centre moves, the change in the held samples' mean Jacobian estimates that of the streamed
  /// ones. A batch that the user made small estimates it badly, and will do only if the Jacobian hardly
  /// changes.
  bool is_large_enough(const Findings<T>& found) override {
    const LinearModel<T>& model = models().all;
    if (run().batch.is_thrifty()) return true;
    if (!slopes().is_smooth()) return !slopes().wants_more_held(model, found);
    if (model.count >= (std::min<std::int64_t>)(samples_per_direction * found.free, this->holding().first))
      return true;
    const Steadiness steady = steadiness<T>(
        run(), slopes(), {run().problem.set, automatic_metric(model.jacobian, run().problem.set), model});
    return steady.slope && steady.noise;
  }

  [[nodiscard]] std::int64_t held_price() const override { return run().newton_price(); }

  [[nodiscard]] std::int64_t reserve() const override {
    constexpr std::int64_t recentring_passes = 3;
    return recentring_passes * run().batch.size() * run().value_calls() + calls_to_conclude(run());
  }

  [[nodiscard]] bool smooths_steps() const override { return run().smooths_steps(); }

  /// Where the calls are few, so are the stages.
  [[nodiscard]] double stage_growth() const override { return run().batch.is_thrifty() ? 1.5 : 1; }

  void add_bounds(Findings<T>& found) override {
    if (slopes_ && slopes_->approached().size() > 0) found.estimate = slopes_->approached();
  }

  void salvage() override { this->merge(); }

  Findings<T> findings(FaceSearch faces) override { return conclude(run(), slopes(), faces); }

  void check(Findings<T>& found) override {
    DenseLocalModel<T> local(run(), slopes(), found);
    AnswerCheck(local, found).apply();
  }

  void measure_outcomes(Findings<T>& found) override {
    if (run().state.outcomes.count() == 0) return;
    Findings<T> completed = found;
    run().problem.measure_outcomes(run(), completed);
    found = std::move(completed);
  }

 private:
  Slopes<T>& slopes() {
    History<T>& history = run().state.history;
    if (!slopes_ && history.kind == JacobianKind::given)
      slopes_ = std::make_unique<GivenJacobian<T>>(run().batch, run().problem.set, history);
    if (!slopes_ && run().batch.is_thrifty()) slopes_ = std::make_unique<ThriftySecants<T>>(run());
    if (!slopes_) slopes_ = std::make_unique<SecantSearch<T>>(run().batch, run().problem.set, history);
    return *slopes_;
  }

  void adapt(StagePlan<T>& plan) override {
    plan.differences = slopes().plan(models().all, run().tally.drawn, plan.size);
    plan.with_jacobians = !plan.differences;
    // SDA would undo the balance of a Latin hypercube, and few held samples cannot show that it is safe.
    if (run().is_stratified() || run().batch.is_thrifty()) plan.projector.collapse();
    const Steadiness steady = slopes().is_smooth() && !run().is_stratified() && !run().batch.is_thrifty()
                                  ? steadiness(run(), slopes(), plan.projector)
                                  : Steadiness();
    if (!steady.slope || !steady.noise) plan.projector.collapse();
    // A sample's noise at a later centre follows from its own Jacobian.
    if (!steady.noise && plan.differences) plan.differences->share = 1;
  }

  void absorb(const StageReport<T>& report) override {
    run().state.outcomes.add(report.outcomes);
    slopes().absorb(models(), report.batches);
  }

  /// If the samples so far have no solution, the centre stays: later ones may, and the answer is checked
  /// anyway.
  void recentre() override {
    Models<T> moved = models();
    if (!slopes().recentre(moved) || !moved.held.finite()) return;
    if (run().budget.is_limited() && slopes().is_smooth()) run().state.history.bends = bends_notably(moved);
    models() = std::move(moved);
  }

  /// Whether the held samples have bent so much on their way to the new centre that the check will have to
  /// follow F. Over the two standard errors to an interval's end, a bend grows in proportion to the way.
  [[nodiscard]] bool bends_notably(const Models<T>& moved) const {
    constexpr T notable = T{0.05};
    const LinearModel<T>& before = models().held;
    const Vec<T> errors = moved.all.errors();
    const Vec<T> units = reciprocals(errors);
    const T way = each(moved.held.value - before.value).times(units).largest();
    const T bend =
        each(times<T>((moved.held.jacobian - before.jacobian) / 2, moved.held.point - before.point))
            .times(units)
            .largest();
    return way > T{0.25} ? 2 * bend > notable * way * way : run().state.history.bends;
  }

  std::unique_ptr<Slopes<T>> slopes_;
};

}  // namespace svip::detail
