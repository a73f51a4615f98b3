// Newton's method for a batch whose map has jumps.
#pragma once

#include <svip/automatic/held_batch.hpp>
#include <svip/geometry/affine_vi.hpp>

namespace svip::detail {

/// The point on the way to `target` at which f has turned about perpendicular to it, by bisection.
template <class T>
LinearModel<T> search_line(HeldBatch<T>& batch, const LinearModel<T>& from, const Vec<T>& target,
                           T tolerance) {
  const Vec<T> step = target - from.point;
  const T allowed = T{0.4} * std::abs(from.value.dot(step)) + tolerance;
  LinearModel<T> best = from;
  Vec<T> x = target;
  T low = 0;
  T high = 1;
  for (T t = 1; high - low > T{1e-14}; t = (low + high) / 2) {
    for (Index j = 0; j < x.size(); ++j) x(j) = std::lerp(from.point(j), target(j), t);
    LinearModel<T> trial = batch.values(x);
    const T slope = trial.finite() ? trial.value.dot(step) : infinity<T>;
    (slope > allowed ? high : low) = t;
    if (slope <= allowed) best = std::move(trial);
    if (std::abs(slope) <= allowed) break;
  }
  return best;
}

/// Alternates wide differences with a line search, until the step is within the batch's standard error. The
/// batch's map is a staircase, so it has no exact root; the tolerance loosens as the iterations go on.
template <class T>
bool wide_newton(HeldBatch<T>& batch, const Polyhedron<T>& set, LinearModel<T>& model) {
  bool settled = false;
  for (int iteration = 0; iteration < 64; ++iteration) {
    batch.differentiate(model, batch.wide_stencil(model, batch.size(), settled));
    if (!model.finite()) return false;
    const Frame<T> frame = Frame<T>::whitening(model.jacobian, set);
    Vec<T> errors = row_norms(inner(frame.axes, square_root(model.scatter)));
    errors /= static_cast<T>(model.count);
    const T energy = errors.squaredNorm();  // of a step of one standard error

    // Noisy differences need not be monotone, so damping is the fallback.
    std::optional<Vec<T>> target;
    T damping = 0;
    for (; damping < 100; damping = 8 * damping + T{0.5}) {
      const Mat<T> h = model.jacobian + damping * outer(transposed(frame.coordinates));
      target = AffineVi<T>(h, model.value, model.point, set).solve();
      if (target && model.value.dot(Vec<T>(*target - model.point)) <= energy / 16) break;
    }
    if (!target) return false;
    const Vec<T> step = *target - model.point;
    const Vec<T> change = transposed_times<T>(frame.axes, times(model.jacobian, step));
    T excess = step.norm() > 0 ? std::sqrt(std::abs(model.value.dot(step)) / energy) : T{0};
    for (Index j = 0; j < change.size(); ++j)
      if (change(j) != 0)
        excess = (std::max)(excess, std::abs(change(j)) / (errors(j) + errors.maxCoeff() / 20));
    if (settled &&
        excess <= (damping > 0 ? T{0.25} : std::clamp(T{0.1} * static_cast<T>(iteration), T{0.7}, T{2})))
      return true;
    settled = excess < 8;
    model = search_line(batch, model, *target, energy / 16);
  }
  return false;
}

}  // namespace svip::detail
