// A stage: all streams run SDA from the centre, and the centre then moves to the solution of all samples.
#pragma once

#include <svip/automatic/outcome_centre.hpp>
#include <svip/automatic/stage_solver.hpp>
#include <svip/automatic/steadiness.hpp>

namespace svip::detail {

/// A stage that was cut short goes on only under the same plan. Raise this when a StageSolver's fields
/// change.
inline constexpr std::uint64_t stage_layout = 2;

template <class T>
SVIP_COLD StagePlan<T> plan_stage(RunContext<T>& run, std::int64_t size) {
  const LinearModel<T>& model = run.state.models.all;
  const Mat<T> metric = automatic_metric(model.jacobian, run.problem.set);
  run.pool.check_stop();
  StagePlan<T> plan{size,
                    {run.problem.set, metric, model},
                    run.method->plan(model, run.state.drawn, size),
                    falls(model.jacobian, run.problem.set) ? T{-1} : T{1}};
  const Steadiness steady = run.method->is_smooth() ? steadiness(run, plan.projector) : Steadiness();
  if (!steady.slope || !steady.noise || run.is_stepped()) plan.projector.collapse();
  // A sample's noise at a later centre follows from its own Jacobian.
  if (!steady.noise && plan.differences) plan.differences->share = 1;
  if (!run.saves()) return plan;
  plan.hash = checksum(encode(stage_layout, size, metric, plan.projector, run.state.outcomes.count()));
  if (plan.differences)
    for (const Chord<T>& chord : plan.differences->stencil.chords())
      plan.hash = checksum(encode(chord.high, chord.low, plan.differences->share), plan.hash);
  return plan;
}

/// Takes every stream from where it stands to the end of the stage, and records how far each came.
template <class T>
void run_stage(RunContext<T>& run, const StagePlan<T>& plan) {
  run.pool.each([&](Stream<T>& stream) {
    StageProgress<T>& progress = run.progress_of(stream);
    if (progress.size > 0 && progress.solver.empty()) return;
    run.stop.check();
    StageSolver<T> solver(run, plan, stream);
    if (progress.size > 0) decode({progress.solver, Archive::Mode::read}, solver);
    const auto record = [&](bool finished) {
      progress = {plan.size, plan.hash, progress.calls + solver.calls(), solver.report(),
                  finished || !run.saves() ? "" : encode(solver)};
      stream.sampler().release(stream.held());
    };
    try {
      record(solver.run());
    } catch (...) {
      record(false);
      throw;
    }
  });
}

/// What the streams have found since the state.
template <class T>
StageReport<T> stage_report(RunContext<T>& run) {
  return run.pool.template merged<StageReport<T>>(
      [&](Stream<T>& stream) { return run.progress_of(stream).report; });
}

template <class T>
void merge_stage(RunContext<T>& run, const StageReport<T>& report) {
  RunState<T>& state = run.state;
  if (report.samples.bad_sample > 0) run.fail_at(state.drawn + report.samples.bad_sample);
  if (report.failure == StageReport<T>::Failure::overflow) run.fail_at(0);
  if (report.failure != StageReport<T>::Failure::none) throw not_finite_nearby(state.drawn);
  state.drawn += report.samples.model.count;
  for (const Index number : report.ended)
    if (std::count(state.ended.begin(), state.ended.end(), number) == 0) state.ended.push_back(number);
  if (report.samples.model.count == 0) return;
  if (report.roughness.dimension() > 0) state.jacobians.roughness.merge(report.roughness);
  state.models.streamed.merge(report.samples.model);
  if (LinearModel<T>& controls = state.jacobians.controls.streamed; run.is_stepped()) {
    // An oracle that gained or lost its outcomes on resuming has other controls from then on.
    if (controls.point.size() != report.outcomes.point.size()) controls = {};
    controls.merge(report.outcomes);
  } else {
    state.outcomes.add(report.outcomes);
  }
  LinearModel<T> all = state.models.held.merged(state.models.streamed);
  if (!all.finite()) run.fail_at(0);
  state.models.all = std::move(all);
}

/// If the samples so far have no solution, the centre stays: later ones may, and the answer is checked
/// anyway.
template <class T>
void recentre(RunContext<T>& run) {
  Models<T> moved = run.state.models;
  if (run.method->recentre(moved) && moved.held.finite()) run.state.models = std::move(moved);
  centre_outcomes(run);
}

}  // namespace svip::detail
