// A stage on dense algebra: all streams run SDA from the centre, and their models are merged.
#pragma once

#include <svip/newton/dense/stage_solver.hpp>

namespace svip::detail {

/// A stage that was cut short goes on only under the same plan. Raise this when a StageSolver's fields
/// change.
inline constexpr std::uint64_t stage_layout = 2;

template <class T>
SVIP_COLD std::uint64_t hash_of(const StagePlan<T>& plan, const Mat<T>& metric, Index outcomes) {
  std::uint64_t hash = checksum(encode(stage_layout, plan.size, metric, plan.projector, outcomes));
  if (plan.differences)
    for (const Chord<T>& chord : plan.differences->stencil.chords())
      hash = checksum(encode(chord.high, chord.low, plan.differences->share), hash);
  return hash;
}

/// Takes every stream from where it stands to the end of the stage, and records how far each came.
template <class T>
void run_stage(DenseRun<T>& run, const StagePlan<T>& plan) {
  run.pool.each([&](Stream<T>& stream) {
    StageProgress<T>& progress = run.progress_of(stream);
    if (progress.size > 0 && progress.solver.empty()) return;
    run.stop.check();
    StageSolver<T> solver(run, plan, stream);
    if (progress.size > 0) decode({progress.solver, Archive::Mode::read}, solver);
    const auto record = [&](bool finished) {
      progress = {plan.size, plan.hash, progress.calls + solver.calls(), solver.report(),
                  finished || !run.request.saves ? "" : encode(solver)};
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
StageReport<T> stage_report(DenseRun<T>& run) {
  return run.pool.template merged<StageReport<T>>(
      [&](Stream<T>& stream) { return run.progress_of(stream).report; });
}

template <class T>
void merge_stage(DenseRun<T>& run, const StageReport<T>& report) {
  RunState<T>& state = run.state;
  if (report.samples.bad_sample > 0) run.fail_at(run.tally.drawn + report.samples.bad_sample);
  if (report.failure == StageReport<T>::Failure::overflow) run.fail_at(0);
  if (report.failure != StageReport<T>::Failure::none) throw not_finite_nearby(run.tally.drawn);
  run.count(report.samples.model.count, report.ended);
  if (report.samples.model.count == 0) return;
  if (report.roughness.dimension() > 0) state.history.roughness.merge(report.roughness);
  state.models.streamed.merge(report.samples.model);
  LinearModel<T> all = state.models.held.merged(state.models.streamed);
  if (!all.finite()) run.fail_at(0);
  state.models.all = std::move(all);
}

}  // namespace svip::detail
