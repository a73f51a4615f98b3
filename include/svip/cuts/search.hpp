// The search for the held samples' solution on a staircase, and whether it is one.
#pragma once

#include <svip/cuts/staircase.hpp>
#include <svip/cuts/survey.hpp>
#include <svip/run/repeatable.hpp>

namespace svip::detail {

/// It starts at the run's centre, and leaves that at the solution, with control points about it.
template <class T>
class StaircaseSearch {
 public:
  /// The run must outlive the search.
  explicit StaircaseSearch(DenseRun<T>& run) : run_(&run) {}

  std::optional<Staircase<T>> staircase;  // with the cuts of the latest search

  /// Where SDA last led; empty if it has not run.
  [[nodiscard]] Vec<T> approached() const { return approach_ ? approach_->best() : Vec<T>(); }

  /// For a loss of many variables: SDA, and then the bundle method. Gives nothing if Newton's method suits
  /// it.
  std::optional<Findings<T>> descend(const Effort& effort) {
    const Vec<T>& x = run().state.models.all.point;
    if (!std::exchange(surveyed_, true) && effort.handovers == 0) {
      history().kind = suitable_kind();
      if (history().kind != JacobianKind::none) return approach_.reset(), std::nullopt;
    }
    if (!effort.is_last || (effort.may_grow && !holds_enough(run())))
      return verdict<T>(Status::too_few_samples);
    const LossSurvey<T> survey(run().batch, set(), x, true);
    if (!survey.finite()) run().fail_at(run().batch.bad_sample());
    const Vertex<T> vertex =
        staircase.emplace(run(), WeightedBatch<T>(run().batch), x, survey.scales()).vertex(true);
    LinearModel<T> model = model_beside(vertex.point, survey.scales());
    if (!model.finite()) run().fail_at(run().batch.bad_sample());
    run().state.models.all = std::move(model);
    place_controls(run(), survey.scales());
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
    if (is_known && (!effort.is_last || (effort.may_grow && !holds_enough(run())))) return Findings<T>();
    Vec<T> scales = is_known ? history().controls.scales : scales_at(model);
    staircase.emplace(run(), WeightedBatch<T>(batch), model.point, scales);
    if (!effort.minimises && falls_about(batch, set(), model.point, scales)) staircase->bundle().turn_over();
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const Vertex<T> vertex = staircase->vertex(roughly, is_spent);
      LinearModel<T> there = batch.model_at(vertex.point, false);
      if (!there.finite()) break;
      if (staircase->bundle().sign() < 0 && !vertex.solves) {
        staircase->bundle().turn_over();
        attempt = -1;
        continue;
      }
      model = std::move(there);
      if (!vertex.solves && is_spent()) break;
      const Vec<T> used =
          is_known && vertex.solves ? scales : std::exchange(scales, scales_at(model, scales));
      staircase->move_to(model.point, scales);
      if (!vertex.solves || (roughly && attempt + 1 < attempts && (each(used) > suitable * scales).any()))
        continue;
      if (std::exchange(may_return, false) && !has_steps_at(model, scales)) {
        history().kind = JacobianKind::long_chords;
        return effort.is_last ? std::nullopt : std::optional(Findings<T>());
      }
      if (effort.is_last && !settle(model, scales, is_spent)) break;
      effort.is_last ? place_controls(run(), scales) : void(history().controls.scales = scales);
      return Findings<T>();
    }
    return verdict<T>(Status::no_solution);
  }

 private:
  [[nodiscard]] DenseRun<T>& run() const { return *run_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return run_->problem.set; }
  [[nodiscard]] History<T>& history() const { return run_->state.history; }

  Vec<T> scales_at(const LinearModel<T>& model, const Vec<T>& before = {}, bool is_vertex = false) {
    return step_scales(run().batch, set(), model, run().problem.source.has_loss, run().ramps_at(model.point),
                       before, is_vertex);
  }

  /// By the kinks where SDA leads, since the forces at a far start may drown them. If there are any, the
  /// centre moves there.
  SVIP_COLD JacobianKind suitable_kind() {
    constexpr std::int64_t sda_passes = 10;
    using Kinks = typename LossSurvey<T>::Kinks;
    Vec<T>& x = run().state.models.all.point;
    const bool may_leave = run().batch.size() >= fewest_samples(x.size());
    const auto smooth = [&] {
      if (!may_leave)
        throw RunFailure{Status::too_few_samples, too_few_message(x.size(), run().batch.size())};
      return JacobianKind::short_chords;
    };
    const LossSurvey<T> start(run().batch, set(), x, false);
    const bool is_kinked = start.finite() && start.finds_kinks();
    if (!start.finite() || !(is_kinked || run().may_cut())) return smooth();
    require_repeatable(run(), x, start.model().terms());
    const std::int64_t polish =
        is_kinked ? sda_passes * (std::min)(default_warm_up, run().request.samples) : 0;
    approach_.emplace(run().batch, set(), algebra_, start.bearing(polish), 1);
    const Vec<T> nearer = NearestPoint<T>(set(), start.scales())(approach_->from(start.model()).value_or(x));
    const LossSurvey<T> end(run().batch, set(), nearer, true);
    if (!is_kinked && !(end.finite() && end.finds_kinks())) return smooth();
    x = nearer;
    const Kinks kinks = end.finite() ? end.kinks(run().ramps_at(x)) : Kinks::fine;
    if (!run().may_cut() && kinks == Kinks::coarse) throw staircase_failure(true);
    return !run().may_cut() || (may_leave && kinks == Kinks::fine) ? JacobianKind::long_chords
                                                                   : JacobianKind::none;
  }

  /// Moves the model to the vertex itself. That of −F counts only where no constraint binds.
  bool settle(LinearModel<T>& model, Vec<T>& scales, const std::function<bool()>& is_spent) {
    Vertex<T> vertex = staircase->vertex(false, is_spent);
    if (staircase->bundle().sign() < 0 && !(vertex.solves && is_unconstrained(set(), vertex.point, scales))) {
      staircase->bundle().turn_over();
      vertex = staircase->vertex(false, is_spent);
    }
    LinearModel<T> there = run().batch.model_at(vertex.point, false);
    if (!there.finite()) return false;
    model = std::move(there);
    if (!vertex.solves) return false;
    staircase->move_to(model.point, scales = scales_at(model, scales, true));
    if (!run().problem.source.has_loss) return true;
    if (LinearModel<T> off = model_beside(model.point, scales); off.finite()) model = std::move(off);
    return true;
  }

  /// The centre for the stream. At the vertex itself, the subgradients of a warm-started solver would pass
  /// for samples that drift.
  LinearModel<T> model_beside(const Vec<T>& vertex, const Vec<T>& scales) {
    return run().batch.model_at(beside<T>(set(), vertex, no_move<T> * scales), false);
  }

  bool has_steps_at(const LinearModel<T>& model, const Vec<T>& scales) {
    // An entry of F may be zero at the point, noise and all, so each is measured by its work over the scale.
    const T work = each(each(model.value).abs() + model.noise()).times(scales).maxCoeff();
    const Vec<T> weights = scales / (work > 0 ? work : T{1});
    const SampleValues<T> values = [&](const Vec<T>& x, const std::vector<Index>& samples) {
      return scaled(weights, run().batch.values_at(x, samples));
    };
    const Vec<T> ramps = run().ramps_at(model.point);
    NearestPoint<T> nearest(set(), scales);
    for (Index j = 0; j < scales.size(); ++j)
      if (step_on<T>(axis_chord(nearest, set(), model.point, j, scales(j)), run().batch, values, ramps)
              .value_or(Step<T>())
              .share > 0)
        return true;
    return false;
  }

  DenseRun<T>* run_;
  DenseAlgebra<T> algebra_;
  std::optional<Approach<T, DenseAlgebra<T>>> approach_;
  bool surveyed_ = false;
};

}  // namespace svip::detail
