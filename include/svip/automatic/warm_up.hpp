// The start of solve: a solution of the held batch, and the choice of where Jacobians come from.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/jacobian/wide_newton.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

/// Solves the batch from the model's point, and leaves its model there. The findings are for that face alone.
template <class T>
[[gnu::cold]] Findings<T> solve_batch(HeldBatch<T>& batch, MeanSteps<T>& grain, const Polyhedron<T>& set,
                                      T precision, LinearModel<T>& model) {
  const auto read = [&](bool converged) {
    if (converged) return infer<T>(model, set, {precision, batch.jacobian_error(), false});
    Findings<T> found;
    found.status = Status::no_solution;
    return found;
  };
  const auto predicts = [&](const Findings<T>& found) {
    if (batch.predicts_chords(model, found)) return true;
    if (batch.derivative == Derivative::exact) return false;
    batch.differentiate(model, batch.narrow_stencil(model));  // the differences may only have been stale
    return model.finite() && batch.predicts_chords(model, found);
  };
  if (batch.derivative != Derivative::wide && !(batch.suggests_jump(model) && batch.sees_jump(model))) {
    const auto linearise = [&](const Vec<T>& x) { return batch.linearise(x); };
    Findings<T> found = read(DampedNewton<T>(set, linearise, precision).converge(model));
    const bool doubtful = !found.usable() || batch.suggests_jump(model);
    if (!(doubtful && batch.sees_jump(model)) && (!found.usable() || predicts(found))) return found;
  }
  batch.derivative = Derivative::wide;
  grain = MeanSteps<T>(set.dimension());
  const Findings<T> found = read(wide_newton(batch, grain, set, model));
  return grain.too_coarse(found) ? read(false) : found;
}

/// Leaves the batch's model about its solution, and returns whether there is one. A batch that does not pin
/// down a solution, say because a rare event is missing, grows up to 16-fold.
template <class T>
[[gnu::cold]] Status warm_up(HeldBatch<T>& batch, MeanSteps<T>& grain, const Polyhedron<T>& set,
                             const Source<T>& source, const Options& options, LinearModel<T>& model) {
  const T precision = source.precision;
  const Index n = set.dimension();
  const std::int64_t first = options.warm_up > 0 ? (std::max<std::int64_t>)(options.warm_up, 2 * n + 2)
                                                 : (std::max<std::int64_t>)(1000, 10 * n);
  const Vec<T> start = model.point;
  const auto restart = [&](const Vec<T>& x) {
    LinearModel<T> fresh = batch.derivative == Derivative::wide ? batch.values(x) : batch.linearise(x);
    if (!fresh.finite()) return false;
    model = std::move(fresh);
    return true;
  };
  // Differences are costly, so the long way from the start is gone on an eighth of the batch.
  Vec<T> guess = start;
  if (const std::int64_t part = (std::max)(first / 8, 4 * n);
      batch.derivative == Derivative::narrow && 4 * part <= (std::min)(first, options.samples)) {
    batch.hold(part);
    const auto linearise = [&](const Vec<T>& x) { return batch.linearise(x); };
    if (restart(start) && !batch.suggests_jump(model) &&
        DampedNewton<T>(set, linearise, precision).converge(model, 40)) {
      guess = model.point;
    } else {
      batch.forget();
    }
  }
  for (std::int64_t size = (std::min)(first, options.samples);;
       size = (std::min)(4 * size, options.samples)) {
    batch.hold(size);
    if (!restart(guess)) return batch.bad_sample() > 0 ? Status::non_finite_sample : Status::diverged;
    Findings<T> found = solve_batch(batch, grain, set, precision, model);
    if (source.rejects && source.rejects(found)) found.status = Status::no_solution;
    const bool converged = found.status != Status::no_solution;
    if (batch.size() < size || size == options.samples || size / 16 >= first)
      return converged ? Status::ok : found.status;
    // Wide differences see only the samples that jump, so they need more of them.
    if (found.ok() && (batch.derivative != Derivative::wide || size >= 100 * n)) return Status::ok;
    guess = found.usable() ? model.point : start;
    if (!found.usable()) batch.forget();
  }
}

}  // namespace svip::detail
