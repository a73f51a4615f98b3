// A mean of F with steps too large to smooth over, which has no Jacobian.
#pragma once

#include <svip/cuts/conclusion.hpp>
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
    this->begin_search(run().batch.model_at(guess, false), effort);
    std::optional<Findings<T>> found = cut(models().all, effort);
    ++effort.returns;
    return found;
  }

  void start_over() override {
    StagedMethod<T>::start_over();
    history().kind = JacobianKind::long_chords;
  }

  bool is_large_enough(const Findings<T>& /*found*/) override {
    constexpr std::int64_t per_variable = 100;  // a dozen for each number that their weights must match
    return run().batch.size() >=
           (std::max<std::int64_t>)(per_variable * run().dimension(),
                                    std::llround(held_per_root *
                                                 std::sqrt(static_cast<double>(run().request.samples))));
  }

  /// Findings take many calls, so a run that may be stopped needs some in hand.
  void take(std::int64_t count) override {
    if (run().stop.is_watched()) findings(FaceSearch::full);
    StagedMethod<T>::take(count);
  }

  /// They count their own calls, so that a resumed run agrees with one that was not.
  SVIP_COLD Findings<T> findings(FaceSearch faces) override {
    if (faces == FaceSearch::brief)
      return last_ ? *last_ : failed(run(), this->centre(), stopped_in_warm_up());
    if (last_ && last_->samples == models().all.count) return *last_;
    const std::int64_t calls = run().pool.calls();
    std::optional<Findings<T>> found = StaircaseConclusion<T>(run()).findings();
    if (!found) throw this->unsolved();
    found->oracle_calls = run().pool.calls() - calls;
    run().pool.set_calls(calls);
    return *(last_ = std::move(found));
  }

  /// F itself gave the findings.
  void check(Findings<T>& /*found*/) override {}

  /// The findings have their outcomes already. The solution is a kink of many samples, so the gradient is
  /// checked beside it.
  void measure_outcomes(Findings<T>& found) override {
    constexpr T share = T{0.25};  // of the scales
    if (!run().problem.source.has_loss || !run().problem.source.has_map) return;
    const auto& [scales, points, streamed] = history().controls;
    const Vec<T> x = points.size() > 0
                         ? midpoint<T>(points.col(points.cols() - 1), points.col(points.cols() / 2))
                         : this->centre();
    check_gradient<T>(run(), {set(), x, Vec<T>(share * scales), run().precision()}, found);
  }

 private:
  [[nodiscard]] const Polyhedron<T>& set() const { return run().problem.set; }
  [[nodiscard]] History<T>& history() const { return run().state.history; }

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

  /// Gives nothing if F proves to have no steps where the cuts end.
  std::optional<Findings<T>> cut(LinearModel<T>& model, const Effort& effort) {
    constexpr int attempts = 3;         // the scales at the start may be those of a ramp, or of another place
    constexpr T suitable = 8;           // the factor by which they may be off
    constexpr T running_away = T{1e4};  // scales
    HeldBatch<T>& batch = run().batch;
    const auto is_spent = [&] { return batch.pool().calls() > effort.calls; };
    // Until steps are seen, cuts need only lead near the solution.
    bool roughly = effort.returns == 0;
    bool may_return = effort.returns < 2;
    Vec<T> scales = step_scales(batch, set(), model);
    T sign = !effort.minimises && falls_about(batch, set(), model.point, scales) ? -1 : 1;
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const auto is_enough = [&](const CuttingPlanes<T>& planes) {
        const Vec<T> extent = planes.extent().cwiseQuotient(scales);
        return planes.is_enclosed() ? roughly && extent.maxCoeff() <= 1
                                    : is_spent() && extent.maxCoeff() > running_away;
      };
      const Vertex<T> vertex = find_vertex<T>(
          set(), model.point, scales, batch.precision(),
          [&](const Vec<T>& x) -> Vec<T> { return sign * batch.mean_at(x, batch.size()); }, is_enough);
      LinearModel<T> there = batch.model_at(vertex.point, false);
      if (!there.finite()) break;
      if (sign < 0 && !(vertex.solves && (roughly || is_unconstrained(set(), vertex.point, scales)))) {
        std::tie(sign, attempt) = std::pair(1, -1);
        continue;
      }
      model = std::move(there);
      if (!vertex.solves && is_spent()) break;
      const Vec<T> used = std::exchange(scales, step_scales(batch, set(), model));
      if (!vertex.solves ||
          (roughly && attempt + 1 < attempts && (used.array() > suitable * scales.array()).any()))
        continue;
      if (std::exchange(may_return, false) && !has_steps_at(model)) {
        history().kind = JacobianKind::long_chords;
        return effort.is_last ? std::nullopt : std::optional(Findings<T>());
      }
      if (std::exchange(roughly, false) && effort.is_last) {
        attempt = 0;
        continue;
      }
      place_control_points(model, scales);
      return Findings<T>();
    }
    return verdict<T>(Status::no_solution);
  }

  bool has_steps_at(const LinearModel<T>& model) {
    ChordRule<T> rule(run().batch, set(), model, model.count, Care::solution, history().loss_scales);
    rule.stencil(true);
    return rule.is_on_staircase();
  }

  /// In opposite pairs, from just across the steps at the centre to just across the next ones.
  void place_control_points(const LinearModel<T>& model, const Vec<T>& scales) {
    constexpr std::array<T, 4> radii{T{0.02}, T{0.15}, T{0.5}, T{1.5}};
    const Index n = model.point.size();
    Controls<T>& controls = history().controls;
    controls = {scales, Mat<T>(n, 0)};
    NearestPoint<T> nearest(set(), controls.scales);
    Rng rng(0);
    for (const T radius : radii) {
      const Vec<T> move = radius * random_deviation(scaled<T>(controls.scales, Mat<T>::Identity(n, n)), rng);
      for (const T sign : {T{1}, T{-1}})
        if (const Vec<T> x = nearest(model.point + sign * move);
            all_finite(run().batch.mean_at(x, run().batch.size())))
          append_column(controls.points, x);
    }
  }

  std::optional<Findings<T>> last_;
};

}  // namespace svip::detail
