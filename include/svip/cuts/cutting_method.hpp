// A mean of F with steps too large to smooth over, which has no Jacobian.
#pragma once

#include <svip/cuts/conclusion.hpp>
#include <svip/cuts/search.hpp>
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
    if (!is_large()) this->begin_search(run().batch.model_at(guess, false), effort);
    std::optional<Findings<T>> found =
        is_large() ? search_.descend(effort) : search_.cut(models().all, effort);
    effort.returns += is_large() ? 0 : 1;
    history().controls.cuts = {};
    if (effort.is_last && search_.staircase)
      for (const Cut<T>& cut : search_.staircase->bundle().cuts())
        append_column(history().controls.cuts, cut.point);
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
    if (const Vec<T> approached = search_.approached(); approached.size() > 0) found.estimate = approached;
    if (search_.staircase) search_.staircase->add_bounds(found);
  }

  /// The gap needs no covariance of the variables.
  Holding holding() override {
    Holding own = StagedMethod<T>::holding();
    if (is_large() && run().may_cut()) own.fewest = fewest_samples(most_stepped_variables);
    return own;
  }

  [[nodiscard]] std::int64_t held_price() const override { return run().cutting_price(); }
  [[nodiscard]] bool rests_on_held() const override { return true; }

  /// Later samples call for a whole new solution.
  [[nodiscard]] std::int64_t reserve() const override { return run().batch.size() * held_price(); }

  void start_over() override {
    StagedMethod<T>::start_over();
    history().kind = is_large() ? JacobianKind::none : JacobianKind::long_chords;
  }

  bool is_large_enough(const Findings<T>& /*found*/) override { return holds_enough(run()); }

  /// Findings take many calls, so a run that may be stopped needs some in hand.
  void take(std::int64_t count) override {
    if (run().stop.is_watched() || (run().budget.is_limited() && !last_)) findings(FaceSearch::full);
    StagedMethod<T>::take(count);
  }

  SVIP_COLD Findings<T> findings(FaceSearch faces) override {
    if (last_ && (faces == FaceSearch::brief || last_->samples == models().all.count)) return *last_;
    if (faces == FaceSearch::brief) {
      Findings<T> found = failed(run(), this->centre(), stopped_in_warm_up());
      return add_bounds(found), found;
    }
    const std::int64_t calls = run().pool.calls();
    std::optional<Staircase<T>>& staircase = search_.staircase;
    const Controls<T>& controls = history().controls;
    // Later samples change every cut.
    if (!staircase || models().streamed.count > 0) {
      staircase.emplace(run(), weigh(run()), this->centre(), controls.scales);
      for (Index k = 0; k < controls.cuts.cols() && models().streamed.count == 0; ++k)
        staircase->bundle().add(controls.cuts.col(k));
    }
    staircase->move_to(this->centre(), controls.scales);
    std::optional<Findings<T>> found = StaircaseConclusion<T>(run(), *staircase).findings();
    if (!found) throw this->unsolved();
    due_ = 2 * run().pool.calls() - calls;
    return *(last_ = std::move(found));
  }

  /// A report waits until the stream has taken as many calls as the last one did. A budget of calls is not
  /// spent on reports.
  std::optional<Findings<T>> interim() override {
    if (run().budget.is_limited()) return last_;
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
    const Vec<T>& scales = history().controls.scales;
    const Mat<T>& points = history().controls.points;
    const Vec<T> x = points.size() > 0
                         ? midpoint<T>(points.col(points.cols() - 1), points.col(points.cols() / 2))
                         : this->centre();
    check_gradient<T>(run(), {set(), x, Vec<T>(share * scales), run().precision()}, found);
  }

 private:
  [[nodiscard]] const Polyhedron<T>& set() const { return run().problem.set; }
  [[nodiscard]] History<T>& history() const { return run().state.history; }

  [[nodiscard]] bool is_large() const { return run().dimension() > most_stepped_variables; }

  void adapt(StagePlan<T>& plan) override {
    plan.projector.collapse();
    plan.controls = history().controls.points;
  }

  void absorb(const StageReport<T>& report) override {
    const LinearModel<T>& measured = report.outcomes;
    LinearModel<T>& controls = history().controls.streamed;
    // An oracle that gained or lost its outcomes on resuming has other controls from then on.
    if (controls.point.size() != measured.point.size()) controls = {};
    controls.merge(measured);
  }

  void recentre() override {}

  StaircaseSearch<T> search_{run()};
  std::optional<Findings<T>> last_;
  std::int64_t due_ = 0;  // the calls after which a report is worth new findings
};

}  // namespace svip::detail
