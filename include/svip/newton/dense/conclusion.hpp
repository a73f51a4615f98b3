// From the state of a run of solve to its findings.
#pragma once

#include <svip/differences/loss_differences.hpp>
#include <svip/inference/gap.hpp>
#include <svip/inference/noise/blocks.hpp>
#include <svip/inference/noise/long_run.hpp>
#include <svip/inference/noise/population.hpp>
#include <svip/inference/noise/tails.hpp>
#include <svip/newton/dense/slopes.hpp>
#include <svip/newton/jacobian_test.hpp>

namespace svip::detail {

template <class T>
std::unique_ptr<NoiseModel<T>> make_noise_model(const DenseRun<T>& run) {
  const Problem<T>& problem = run.problem;
  if (run.counts_rows())
    return std::make_unique<PopulationNoise<T>>(problem.table.rows, problem.set, run.precision(),
                                                run.relative_error());
  if (run.request.dependent) return std::make_unique<LongRunNoise<T>>(run.precision());
  if (run.is_stratified()) return std::make_unique<BlockNoise<T>>(run.precision());
  return std::make_unique<IndependentNoise<T>>(run.precision(), problem.reads_rows);
}

/// The root mean square, in standard errors, of the way from the samples' mean point to the estimate.
template <class T>
T carried_distance(const Models<T>& models, const Findings<T>& found) {
  constexpr T farthest = 30;  // beyond which a variable has no noise to speak of
  const Vec<T> way = found.estimate - models.mean_point();
  const Vec<T> errors = row_norms(found.own_face().factor);
  const Vec<T> scores = each(way).in_units(errors).abs().at_most(farthest);
  return scores.norm() / std::sqrt(static_cast<T>((std::max<Index>)((each(errors) > 0).count(), 1)));
}

/// Calls no oracle.
template <class T>
SVIP_COLD Findings<T> conclude(const DenseRun<T>& run, const Slopes<T>& slopes, FaceSearch faces) {
  const LinearModel<T>& model = run.state.models.all;
  const std::unique_ptr<NoiseModel<T>> noise_model = make_noise_model(run);
  const NoiseEstimate<T> noise = noise_model->estimate(model);
  InferenceSettings<T> settings = slopes.settings(faces);
  settings.noise = noise.factor;
  settings.names = run.request.names;
  settings.minimises = run.problem.source.has_loss;
  settings.misfit = run.state.history.steps.steps();
  Findings<T> found = infer(model, run.problem.set, settings);
  // The secant carries the samples to the estimate. Its error shows only beside few differences or little
  // noise.
  if (const T error = slopes.carrying_error(model);
      error > 0 && found.usable() && (run.batch.is_thrifty() || run.is_stratified())) {
    settings.inflation = std::hypot(T{1}, error * carried_distance(run.state.models, found));
    found = infer(model, run.problem.set, settings);
  }
  // A secant of jumps may fall by chance, where a convex loss is all but flat.
  if (found.message == no_minimum && !slopes.is_smooth())
    found.mark_failed(Status::too_few_samples,
                      "the samples are too few to show that the mean loss rises in every direction from "
                      "here. Take more, or give another start point.");
  found.pivot.noise_degrees = (std::min)(found.pivot.noise_degrees, noise.degrees);
  found.table = run.problem.table;
  found.outcomes_pending = run.state.outcomes.count() > 0;
  if (run.state.history.kind != JacobianKind::given && run.problem.source.has_jacobian)
    found.warnings.emplace_back(wrong_jacobian_warning);
  if (!run.problem.source.has_map && found.usable()) {
    // Differences move a minimiser that lies on a kink by up to their whole chord.
    found.blur =
        2 * loss_steps(run.problem.set, found.estimate, run.state.history.loss_scales, run.precision());
    // Where the noise is larger than that, the minimiser lies on no such kink.
    found.blur = (each(row_norms(found.own_face().sensitivity)) > 0 &&
                  each(row_norms(found.own_face().factor)) < found.blur)
                     .select(found.blur, 0);
  }
  LinearModel<T> batched = model;
  // Stages that lay on different steps would pass for samples that drift.
  if (run.smooths_steps()) batched.segments = {};
  noise_model->qualify(found, batched, noise);
  slopes.qualify(found, model);
  if (!run.counts_rows()) allow_for_tails(found, *noise_model, model, run.precision());
  if (run.problem.source.has_loss && found.usable())
    found.gap = quadratic_gap<T>(
        found, model.at(found.estimate), [&](const Mat<T>& moves) { return product(model.jacobian, moves); },
        [&](const Vec<T>& move) {
          return noise.factor.size() > 0 ? transposed_times(noise.factor, move).norm()
                                         : std::sqrt(std::abs(move.dot(times(model.scatter, move)))) /
                                               static_cast<T>(model.count);
        });
  return found;
}

}  // namespace svip::detail
