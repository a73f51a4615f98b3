// Newton's method for a batch whose map has jumps.
#pragma once

#include <svip/geometry/affine_vi.hpp>
#include <svip/jacobian/differencing.hpp>
#include <svip/jacobian/staircase.hpp>
#include <svip/jacobian/wide_stencil.hpp>

namespace svip::detail {

/// The point on the way to `target` at which f has changed by about `change`, by bisection. Overshoot is
/// judged along the step, and also with every axis in units of its own size, so that none is neglected.
/// Moves the model there, and returns false if f leaps over the mark.
template <class T>
SVIP_COLD bool search_line(HeldBatch<T>& batch, LinearModel<T>& model, const Frame<T>& frame,
                           const Vec<T>& target, const Vec<T>& change) {
  constexpr T most_overshoot = T{0.4};  // under a half, so that the residual falls
  constexpr T finest = T{1e-14};        // of the step: the resolution of the bisection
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
  for (T t = 1; high - low > finest; t = (low + high) / 2) {
    for (Index j = 0; j < x.size(); ++j) x(j) = std::lerp(from.point(j), target(j), t);
    LinearModel<T> trial = anchored_model(batch, from, x);
    const T overshoot = !trial.finite()
                            ? infinity<T>
                            : (std::max)(trial.value.dot(step) / energy,
                                         weighted.dot(Vec<T>(trial.value - from.value - change)) / progress);
    (overshoot > most_overshoot ? high : low) = t;
    if (!(overshoot > most_overshoot)) model = std::move(trial);
    if (std::abs(overshoot) <= most_overshoot) return true;
  }
  return high == 1;
}

/// Alternates wide differences with a line search, until the step is within the batch's standard error. The
/// batch's map is a staircase, so it has no exact root; the tolerance loosens as the iterations go on, and
/// takes in any step that blocks the way. The steps in the mean are left as measured at the solution.
/// `settled` says whether the model starts near it.
template <class T>
SVIP_COLD bool wide_newton(HeldBatch<T>& batch, JacobianHistory<T>& history, const Polyhedron<T>& set,
                           LinearModel<T>& model, bool settled) {
  constexpr int most_iterations = 64;
  constexpr T first_damping = T{0.5};  // against a symmetric part of one
  constexpr T damping_growth = 8;
  constexpr T most_damping = 100;
  constexpr T uphill_parts = 16;    // of a standard error's energy: what noise lets a good step climb
  constexpr T rounding_parts = 16;  // of the error of narrow differences: a change that counts as none
  // In standard errors: a step below which the point has settled, and the steps at which the search ends.
  constexpr T settled_step = 8;
  constexpr T damped_tolerance = T{0.25};
  constexpr T first_tolerance = T{0.7};
  constexpr T last_tolerance = 2;
  constexpr T loosening = T{0.1};  // an iteration
  MeanSteps<T>& mean_steps = history.steps;

  bool blocked = false;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    const Stencil<T> stencil = wide_stencil(batch, set, model, batch.size(), settled);
    differentiate(batch, stencil, model, history.anchor);
    if (!model.finite()) return false;
    const auto probe = [&] {
      mean_steps = MeanSteps<T>(set.dimension());
      mean_steps.probe(batch, stencil, model, batch.size());
    };
    if (blocked) probe();
    if (mean_steps.are_large() && set.dimension() <= most_stepped_variables) return false;
    const Frame<T> frame = Frame<T>::whitening(model.jacobian, set);
    Vec<T> errors = frame.with_couplings(spread(model, frame, true), model.jacobian) /
                    std::sqrt(static_cast<T>(model.count));
    if (mean_steps.seen()) errors += row_norms(inner(frame.axes, mean_steps.steps()));
    const T energy = errors.squaredNorm();  // of a step of one standard error

    // Noisy differences need not be monotone, so damping is the fallback.
    std::optional<Vec<T>> target;
    Mat<T> h;
    T damping = 0;
    for (; damping < most_damping; damping = damping_growth * damping + first_damping) {
      h = model.jacobian + damping * outer(transposed(frame.coordinates));
      target = AffineVi<T>(h, model.value, model.point, set).solve();
      if (target && model.value.dot(Vec<T>(*target - model.point)) <= energy / uphill_parts) break;
    }
    if (!target) return false;
    const Vec<T> step = *target - model.point;
    const Vec<T> change = transposed_times<T>(frame.axes, times(model.jacobian, step));
    const Vec<T> rounding =
        narrow_error(batch.precision()) / rounding_parts * magnitudes(transposed(frame.axes), model.terms());
    T excess = step.norm() > 0 ? std::sqrt(std::abs(model.value.dot(step)) / energy) : T{0};
    for (Index j = 0; j < change.size(); ++j)
      if (change(j) != 0) excess = (std::max)(excess, std::abs(change(j)) / (errors(j) + rounding(j)));
    if (settled && excess <= (damping > 0 ? damped_tolerance
                                          : std::clamp(loosening * static_cast<T>(iteration), first_tolerance,
                                                       last_tolerance))) {
      if (!blocked) probe();
      return true;
    }
    settled = excess < settled_step;
    blocked = !search_line(batch, model, frame, *target, times(h, step));
  }
  return false;
}

}  // namespace svip::detail
