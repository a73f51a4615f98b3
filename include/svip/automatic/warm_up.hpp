// The start of solve: a solution of the held batch, and the choice of where Jacobians come from.
#pragma once

#include <svip/automatic/outcome_centre.hpp>
#include <svip/automatic/steadiness.hpp>
#include <svip/geometry/inner_points.hpp>
#include <svip/jacobian/loss_scales.hpp>

namespace svip::detail {

/// With so many held samples, their solution is near enough for one linear model to serve.
inline constexpr std::int64_t default_warm_up = 1000;
inline constexpr std::int64_t warm_up_per_variable = 10;
/// A batch that does not pin down a solution, say because a rare event is missing, grows by this factor, up
/// to the next.
inline constexpr std::int64_t warm_up_growth = 4;
inline constexpr std::int64_t most_warm_up_growth = 16;

inline std::int64_t first_batch_size(const Options& options, Index n) {
  return options.warm_up > 0 ? (std::max<std::int64_t>)(options.warm_up, fewest_samples(n))
                             : (std::max<std::int64_t>)(default_warm_up, warm_up_per_variable * n);
}

template <class T>
void require_enough_samples(RunContext<T>& run, std::int64_t samples) {
  if (samples >= fewest_samples(run.dimension())) return;
  run.state.models.all.count = samples;
  throw RunFailure{Status::too_few_samples, too_few_message(run.dimension(), samples)};
}

/// Solves the held samples from `guess`, with the first Jacobian method that suits F.
template <class T>
SVIP_COLD Findings<T> solve_held(RunContext<T>& run, const Vec<T>& guess) {
  LinearModel<T>& model = run.state.models.all;
  const auto start_at = [&](const Vec<T>& x) {
    LinearModel<T> first = run.method->linearise(x);
    if (!first.finite()) run.fail_at(run.batch.bad_sample());
    model = std::move(first);
  };
  start_at(guess);
  run.batch.require_repeatable(model.point, model.terms());
  std::optional<Findings<T>> found = run.method->solve_batch(model);
  while (!found) {
    run.use(run.state.jacobians.kind);
    if (run.is_stepped() && !run.problem.source.has_map)
      run.use_loss_scales(run.state.loss_scales / stepped_shortening);
    if (run.method->is_smooth()) start_at(model.point);
    found = run.method->solve_batch(model);
  }
  if (run.problem.is_spurious && run.problem.is_spurious(*found)) found->status = Status::no_solution;
  return *found;
}

/// Streamed samples are taken to bend as the held ones do, so a batch that the user made small will do only
/// if F hardly bends.
template <class T>
bool is_large_enough(RunContext<T>& run, const Findings<T>& found) {
  const LinearModel<T>& model = run.state.models.all;
  if (!run.method->is_smooth()) return model.count >= run.method->fewest_held(run.options.samples);
  if (model.count >=
      (std::min<std::int64_t>)(samples_per_direction * found.free, first_batch_size({}, run.dimension())))
    return true;
  const Steadiness steady =
      steadiness<T>(run, {run.problem.set, automatic_metric(model.jacobian, run.problem.set), model});
  return steady.slope && steady.noise;
}

/// The start, or a point further inside the set if F or its Jacobian is not finite there, as with prices of
/// zero.
template <class T>
SVIP_COLD Vec<T> finite_start(RunContext<T>& run, const Vec<T>& start) {
  constexpr std::int64_t few_samples = 4;  // such a fault is the point's, so nearly all show it
  run.batch.hold(few_samples);
  const auto is_finite_at = [&](const Vec<T>& x) {
    run.batch.model_at(x, run.problem.source.has_jacobian);
    return run.batch.bad_sample() == 0;
  };
  return is_finite_at(start) ? start
                             : first_inner_point<T>(run.problem.set, start, is_finite_at).value_or(start);
}

/// Fits the steps of a differenced loss to the place, and solves the held samples, until the steps suit the
/// solution too. The gradient's rounding error would hide jumps from narrow differences, so it looks for them
/// first.
template <class T>
SVIP_COLD Findings<T> solve_held_loss(RunContext<T>& run, Vec<T> x) {
  constexpr int most_rounds = 5;
  constexpr T suitable = 30;  // the factor by which a step may be off
  const Index n = run.dimension();
  Findings<T> found;
  Vec<T> used;
  Mat<T> jacobian = Mat<T>::Zero(n, n);
  for (int round = 0; round < most_rounds; ++round) {
    const Vec<T> scales = loss_scales(run.batch, run.problem.set, x, jacobian);
    if (round > 0 && found.ok()) {
      const Vec<T> ratios = scales.cwiseQuotient(used);
      if (ratios.maxCoeff() < suitable && ratios.minCoeff() * suitable > 1) break;
    }
    run.use_loss_scales(used = scales);
    run.state.jacobians.anchor = {};
    LinearModel<T> model = run.batch.model_at(x, false);
    if (!model.finite()) run.fail_at(run.batch.bad_sample());
    const bool kinked = loss_has_kinks(run.batch, run.problem.set, model, scales) ||
                        sees_jump(run.batch, run.problem.set, model);
    run.use(kinked ? JacobianKind::wide : JacobianKind::narrow);
    if (kinked) {  // the first wide chords need only the variables' relative sizes
      model.jacobian = Vec<T>(model.terms().cwiseQuotient(scales)).asDiagonal();
      run.state.jacobians.anchor = model;
    }
    found = solve_held(run, x);
    if (round > 0 && !found.ok()) break;
    x = run.state.models.all.point;
    jacobian = run.state.models.all.jacobian;
  }
  if (loss_has_jumps(run.batch, run.problem.set, x, used))
    throw RunFailure{Status::no_solution,
                     "the loss of a sample jumps as x moves, so its differences are not the gradient of the "
                     "mean loss. Make it continuous, say by averaging over the noise that it jumps with, or "
                     "give an unbiased gradient as `map`."};
  return found;
}

/// Leaves the state at the solution of the held samples.
template <class T>
SVIP_COLD void warm_up(RunContext<T>& run) {
  const std::int64_t budget = run.options.samples;
  const std::int64_t first =
      (std::max)(first_batch_size(run.options, run.dimension()), run.problem.fewest_held);
  Models<T>& models = run.state.models;
  require_enough_samples(run, budget);
  const Vec<T> start = finite_start(run, models.all.point);
  const bool has_map = run.problem.source.has_map;
  Vec<T> guess = has_map ? run.method->approach(start, first, budget) : start;
  if (run.state.jacobians.kind == JacobianKind::wide) run.use(JacobianKind::wide);
  for (std::int64_t size = (std::min)(first, budget);; size = (std::min)(warm_up_growth * size, budget)) {
    run.batch.hold(size);
    require_enough_samples(run, run.batch.size());
    const Findings<T> found = has_map ? solve_held(run, guess) : run.problem.solve_held_loss(run, guess);
    if (found.ok() && is_large_enough(run, found)) break;
    if (run.batch.size() < size || size == budget || size / most_warm_up_growth >= first) {
      if (found.status == Status::no_solution) run.fail_unsolved();
      break;
    }
    guess = found.usable() ? models.all.point : start;
    if (!found.usable()) run.state.jacobians.anchor = {};
    if (!found.usable() && run.is_stepped()) run.use(JacobianKind::wide);
  }
  // Noise that is in proportion to x does not show at a start of zero.
  run.batch.require_repeatable(models.all.point, models.all.terms());
  models.held = models.all;
  centre_outcomes(run);
  run.state.drawn = run.batch.size();
}

}  // namespace svip::detail
