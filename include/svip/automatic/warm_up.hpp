// The start of solve: a solution of the held batch, and the choice of where Jacobians come from.
#pragma once

#include <svip/automatic/outcome_centre.hpp>
#include <svip/automatic/steadiness.hpp>
#include <svip/automatic/unsolved.hpp>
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

/// Solves the held samples from `guess`, with the first method that suits F.
template <class T>
SVIP_COLD Findings<T> solve_held(RunContext<T>& run, const Vec<T>& guess, Effort effort) {
  LinearModel<T>& model = run.state.models.all;
  JacobianHistory<T>& history = run.state.jacobians;
  // A Jacobian that failed far away may hold here.
  if (run.problem.source.has_jacobian && history.kind == JacobianKind::short_chords)
    history.kind = JacobianKind::given;
  model.point = guess;
  for (bool first = true;; first = false) {
    run.use(history.kind);
    if (!run.problem.source.has_map)
      run.use_loss_scales(loss_scales(run.batch, run.problem.set, model.point, run.is_stepped()));
    if (!first) history.anchor = {};
    LinearModel<T> start = run.method->linearise(model.point);
    if (!start.finite()) run.fail_at(run.batch.bad_sample());
    model = std::move(start);
    if (first && !effort.is_last) run.batch.require_repeatable(model.point, model.terms());
    const bool was_stepped = run.is_stepped();
    std::optional<Findings<T>> found = run.method->solve_batch(model, effort);
    if (!model.finite()) throw not_finite_nearby(run.batch.size());
    effort.returns += was_stepped ? 1 : 0;
    if (!found) continue;
    if (run.problem.is_spurious && run.problem.is_spurious(*found)) found->status = Status::no_solution;
    return *found;
  }
}

/// Streamed samples are taken to bend as the held ones do, so a batch that the user made small will do only
/// if F hardly bends.
template <class T>
bool is_large_enough(RunContext<T>& run, const Findings<T>& found) {
  const LinearModel<T>& model = run.state.models.all;
  if (!run.method->is_smooth()) return !run.method->wants_more_held(model, found, run.options.samples);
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

/// The calls after which a search of so many samples gives up: 400 values of F each, or three times what a
/// sound one may take.
template <class T>
std::int64_t search_calls(const RunContext<T>& run, std::int64_t samples) {
  const std::int64_t n = run.dimension();
  return samples * (std::max<std::int64_t>)(400, 100 + 9 * n) * (run.problem.source.has_map ? 1 : 2 * n);
}

/// Leaves the state at the solution of the held samples. The long way is gone on a ninth of them, and then on
/// a third.
template <class T>
SVIP_COLD void warm_up(RunContext<T>& run) {
  const std::int64_t budget = run.options.samples;
  const std::int64_t first =
      (std::max)(first_batch_size(run.options, run.dimension()), run.problem.fewest_held);
  const bool minimises = run.problem.source.has_loss;
  Models<T>& models = run.state.models;
  require_enough_samples(run, budget);
  const Vec<T> start = finite_start(run, models.all.point);
  Vec<T> guess = start;
  bool is_near = false;
  // Samples that were only too few still leave a better start.
  const auto go_on_from = [&](const Findings<T>& found) {
    is_near = found.usable();
    const bool progress = is_near || found.status == Status::too_few_samples;
    guess = progress ? models.all.point : start;
    if (progress) return true;
    run.state.jacobians.anchor = {};
    if (run.is_stepped()) run.state.jacobians.kind = JacobianKind::long_chords;
    return false;
  };
  std::int64_t size = (std::min)(first, budget);
  run.batch.hold(size);
  require_enough_samples(run, run.batch.size());
  const std::int64_t held = run.batch.size();
  const std::int64_t ninth = (std::max)(held / 9, fewest_differenced(run.dimension()));
  for (const std::int64_t share : {ninth, held / 3}) {
    if (share != ninth && share < 2 * ninth) break;
    // With many variables a secant takes more samples than a ninth anyway.
    if (share == ninth && held / 3 >= 2 * ninth && !run.problem.source.has_jacobian &&
        share < 2 * fewest_differenced(run.dimension()))
      continue;
    run.batch.narrow_to(share);
    if (!go_on_from(
            solve_held(run, guess, {false, minimises, search_calls(run, held) / 3, share < held, is_near})))
      break;
  }
  for (;; size = (std::min)(warm_up_growth * size, budget)) {
    run.batch.hold(size);
    const bool may_grow = run.batch.size() == size && size < budget && size / most_warm_up_growth < first;
    const Findings<T> found =
        solve_held(run, guess, {true, minimises, search_calls(run, run.batch.size()), may_grow, is_near});
    if (!run.problem.source.has_map && loss_jumps(run.batch, run.problem.set, models.all.point))
      throw RunFailure{
          Status::no_solution,
          "the loss of a sample jumps as x moves, so its differences are not the gradient of the "
          "mean loss. Make it continuous, say by averaging over the noise that it jumps with, or "
          "give an unbiased gradient as `map`."};
    if (found.ok() && (!may_grow || is_large_enough(run, found))) break;
    if (!may_grow) {
      if (found.status == Status::no_solution)
        throw found.message == too_many_stepped_variables() ? RunFailure{found.status, found.message}
                                                            : unsolved(run);
      break;
    }
    go_on_from(found);
  }
  // Noise that is in proportion to x does not show at a start of zero.
  run.batch.require_repeatable(models.all.point, models.all.terms());
  models.held = models.all;
  centre_outcomes(run);
  run.state.drawn = run.batch.size();
}

}  // namespace svip::detail
