// Newton's method for a variational inequality whose map can be linearised anywhere.
#pragma once

#include <functional>
#include <svip/solver/model_solution.hpp>

namespace svip::detail {

template <class T>
using Linearise = std::function<LinearModel<T>(const Vec<T>&)>;

/// Each step solves the affine problem with H + μ W, where W is H's natural diagonal. It is kept if
/// the map at its end differs from the prediction by well under the predicted change; otherwise μ grows.
template <class T>
class DampedNewton {
 public:
  static constexpr int most_iterations =
      400;  // an exponential link costs about one for each unit of distance

  /// `precision` is the epsilon of the oracle's arithmetic.
  DampedNewton(const Polyhedron<T>& set, Linearise<T> linearise, T precision)
      : set_(&set), linearise_(std::move(linearise)), precision_(precision) {}

  /// Moves `model` until its own solution is within a small part of a standard error of its point.
  /// Returns whether it got there.
  bool converge(LinearModel<T>& model, int iterations = most_iterations);

 private:
  static constexpr int converged_parts =
      100;                                 // a step under this fraction of a standard error ends the search
  static constexpr int null_parts = 1000;  // and a change of f under this fraction is none
  static constexpr int most_tiny_steps =
      3;                                    // after which an entry without noise has had its chance to settle
  static constexpr T point_roundings = 16;  // of x: shorter moves cannot be resolved
  static constexpr T most_surprise = T{0.75};  // of the predicted change: below one, the residual still falls
  static constexpr T first_damping = T{0.01};  // against a diagonal of one
  static constexpr T damping_fall = 4;         // after each accepted step
  static constexpr T negligible_damping = T{1e-6};  // below it, an undamped step is tried now and then
  static constexpr int undamped_period = 8;

  /// Whether f came out as the model said, so that the model's solution is its own.
  [[nodiscard]] bool is_predicted(const LinearModel<T>& model, const LinearModel<T>& next) const {
    const Vec<T> miss = next.value - model.at(next.point);
    const Vec<T> rounding = formula_rounding(precision_) * next.terms();
    return (miss.array().abs() <= rounding.array()).all();
  }

  /// Whether the step changes no entry of f by more than its standard error, whatever the scales say.
  [[nodiscard]] bool changes_little(const LinearModel<T>& model, const Vec<T>& step) const {
    const Vec<T> change = times(model.jacobian, step);
    const Vec<T> errors = model.errors();
    const Vec<T> terms = model.terms();
    for (Index j = 0; j < step.size(); ++j)
      if (errors(j) > 0 && std::abs(change(j)) > errors(j) + std::sqrt(precision_) * terms(j)) return false;
    return true;
  }

  /// Whether the step only slides along solutions: it changes neither f nor, to first order, a potential.
  [[nodiscard]] bool is_null_step(const LinearModel<T>& model, const Vec<T>& step,
                                  const Vec<T>& scale) const {
    const Vec<T> change = times(model.jacobian, step);
    const Vec<T> errors = model.errors();
    const Vec<T> terms = model.terms();
    T gain = 0;
    for (Index j = 0; j < step.size(); ++j) {
      if (std::abs(change(j)) > errors(j) / null_parts + formula_rounding(precision_) * terms(j))
        return false;
      gain += formula_rounding(precision_) * terms(j) * std::abs(step(j)) +
              std::pow(errors(j) * scale(j) / null_parts, 2);
    }
    return std::abs(model.value.dot(step)) <= gain;
  }

  void reject() {
    ++rejections_;
    damping_ = damping_ > 0 ? std::ldexp(damping_, rejections_) : (resume_ > 0 ? resume_ : first_damping);
  }

  const Polyhedron<T>* set_;
  Linearise<T> linearise_;
  T precision_;
  T damping_ = 0;
  T resume_ = 0;  // the damping to go back to if an undamped step fails
  T first_move_ = 0;
  int rejections_ = 0;
  bool pushed_ = false;
};

template <class T>
bool DampedNewton<T>::converge(LinearModel<T>& model, int iterations) {
  const Index n = set_->dimension();
  for (int iteration = 0, small_steps = 0; iteration < iterations && std::isfinite(damping_); ++iteration) {
    const Vec<T> scale = natural_scale(model.jacobian, *set_);
    const auto length = [&](const Vec<T>& force) { return Vec<T>(force.cwiseProduct(scale)).norm(); };
    Mat<T> h = model.jacobian;
    for (Index j = 0; j < n; ++j) h(j, j) += damping_ / (scale(j) * scale(j));
    const ModelSolution<T> solution(h, model, *set_, pushed_);
    const std::optional<Vec<T>>& target = solution.point();
    pushed_ = solution.pushed();
    if (!target) {
      reject();
      continue;
    }
    const Vec<T> step = *target - model.point;
    const Vec<T> moves = step.cwiseQuotient(scale);
    const Vec<T> errors = model.errors().cwiseProduct(scale);
    const T size = Vec<T>(model.point.cwiseQuotient(scale)).norm();
    const bool tiny = moves.norm() <= errors.sum() / static_cast<T>(n * converged_parts) +
                                          std::sqrt(precision_) * (size + precision_ * first_move_) &&
                      changes_little(model, step);
    bool settled = tiny;
    for (Index j = 0; j < n; ++j)
      settled =
          settled && std::abs(moves(j)) - errors(j) / converged_parts <= point_roundings * precision_ * size;
    if (damping_ == 0 &&
        (tiny ? ++small_steps == most_tiny_steps || settled : is_null_step(model, step, scale)))
      return true;

    LinearModel<T> next = linearise_(*target);
    if (!next.finite()) {
      reject();
      continue;
    }
    // Predicting backwards as well catches a leap from one flat stretch to another.
    const T surprise =
        (std::max)(length(next.value - model.at(next.point)), length(model.value - next.at(model.point)));
    const T rounding = formula_rounding(precision_) * length(model.terms());
    if (!(surprise <= most_surprise * length(times(h, step)) + rounding || (tiny && damping_ == 0))) {
      reject();
      continue;
    }
    const bool solved = damping_ == 0 && is_predicted(model, next);
    if (first_move_ == 0) first_move_ = moves.norm();
    // Where the curvature has grown, W has too, so μ falls by as much again.
    T growth = 1;
    for (const T ratio : Vec<T>(scale.cwiseQuotient(natural_scale(next.jacobian, *set_))))
      growth *= std::pow(ratio, 2 / static_cast<T>(n));
    resume_ = damping_ / (damping_fall * (std::max)(growth, T{1}));
    damping_ =
        tiny || surprise <= rounding || (resume_ < negligible_damping && iteration % undamped_period == 0)
            ? T{0}
            : resume_;
    rejections_ = 0;
    model = std::move(next);
    if (solved) return true;
  }
  return false;
}

}  // namespace svip::detail
