// Newton's method for a batch whose map has jumps.
#pragma once

#include <svip/geometry/affine_vi.hpp>
#include <svip/jacobian/mean_steps.hpp>

namespace svip::detail {

/// The point on the way to `target` at which f has changed by about `change`, by bisection. Overshoot is
/// judged along the step, and also with every axis in units of its own size, so that none is neglected.
/// Moves the model there, and returns false if f leaps over the mark.
template <class T>
[[gnu::cold]] bool search_line(HeldBatch<T>& batch, LinearModel<T>& model, const Frame<T>& frame,
                               const Vec<T>& target, const Vec<T>& change) {
  const LinearModel<T> from = model;
  const Vec<T> step = target - from.point;
  const Vec<T> sizes = frame.with_couplings(spread(from, frame, false), from.jacobian);
  Vec<T> weighted = transposed_times(frame.axes, change);
  for (Index j = 0; j < sizes.size(); ++j)
    weighted(j) = sizes(j) > 0 ? weighted(j) / sizes(j) / sizes(j) : T{0};
  weighted = times(frame.axes, weighted);
  const T count = static_cast<T>(from.count);
  const T energy = std::abs(from.value.dot(step)) + sizes.squaredNorm() / (4 * count);
  const T progress = weighted.dot(change) + 1 / (4 * count);
  Vec<T> x = target;
  T low = 0;
  T high = 1;
  for (T t = 1; high - low > T{1e-14}; t = (low + high) / 2) {
    for (Index j = 0; j < x.size(); ++j) x(j) = std::lerp(from.point(j), target(j), t);
    LinearModel<T> trial = batch.values(x);
    const T overshoot = !trial.finite()
                            ? infinity<T>
                            : (std::max)(trial.value.dot(step) / energy,
                                         weighted.dot(Vec<T>(trial.value - from.value - change)) / progress);
    (overshoot > T{0.4} ? high : low) = t;
    if (!(overshoot > T{0.4})) model = std::move(trial);
    if (std::abs(overshoot) <= T{0.4}) return true;
  }
  return high == 1;
}

/// Alternates wide differences with a line search, until the step is within the batch's standard error. The
/// batch's map is a staircase, so it has no exact root; the tolerance loosens as the iterations go on, and
/// takes in any step that blocks the way. The grain is left as it is at the solution.
template <class T>
[[gnu::cold]] bool wide_newton(HeldBatch<T>& batch, MeanSteps<T>& grain, const Polyhedron<T>& set,
                               LinearModel<T>& model) {
  bool settled = false;
  bool blocked = false;
  for (int iteration = 0; iteration < 64; ++iteration) {
    const Stencil<T> stencil = batch.wide_stencil(model, batch.size(), settled);
    batch.differentiate(model, stencil);
    if (!model.finite()) return false;
    const auto probe = [&] {
      grain = MeanSteps<T>(set.dimension());
      grain.probe(batch, stencil, model, batch.size());
    };
    if (blocked) probe();
    const Frame<T> frame = Frame<T>::whitening(model.jacobian, set);
    Vec<T> errors = frame.with_couplings(spread(model, frame, true), model.jacobian) /
                    std::sqrt(static_cast<T>(model.count));
    if (grain.seen()) errors += row_norms(inner(frame.axes, grain.steps()));
    const T energy = errors.squaredNorm();  // of a step of one standard error

    // Noisy differences need not be monotone, so damping is the fallback.
    std::optional<Vec<T>> target;
    Mat<T> h;
    T damping = 0;
    for (; damping < 100; damping = 8 * damping + T{0.5}) {
      h = model.jacobian + damping * outer(transposed(frame.coordinates));
      target = AffineVi<T>(h, model.value, model.point, set).solve();
      if (target && model.value.dot(Vec<T>(*target - model.point)) <= energy / 16) break;
    }
    if (!target) return false;
    const Vec<T> step = *target - model.point;
    const Vec<T> change = transposed_times<T>(frame.axes, times(model.jacobian, step));
    const Vec<T> rounding = batch.jacobian_error() / 16 * magnitudes(transposed(frame.axes), model.terms());
    T excess = step.norm() > 0 ? std::sqrt(std::abs(model.value.dot(step)) / energy) : T{0};
    for (Index j = 0; j < change.size(); ++j)
      if (change(j) != 0) excess = (std::max)(excess, std::abs(change(j)) / (errors(j) + rounding(j)));
    if (settled &&
        excess <= (damping > 0 ? T{0.25} : std::clamp(T{0.1} * static_cast<T>(iteration), T{0.7}, T{2}))) {
      if (!blocked) probe();
      return true;
    }
    settled = excess < 8;
    blocked = !search_line(batch, model, frame, *target, times(h, step));
  }
  return false;
}

}  // namespace svip::detail
