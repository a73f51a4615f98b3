// Josephy's Newton method for a variational inequality, with Levenberg and Marquardt's damping: each step
// solves the affine problem with H + μW, for a diagonal W that removes the units.
#pragma once

#include <functional>
#include <svip/geometry/chord.hpp>
#include <svip/solver/model_solution.hpp>

namespace svip::detail {

/// What Newton's method and SDA need of an algebra. This one has dense Jacobians, in LinearModels.
template <class T>
class DenseAlgebra {
 public:
  using Model = LinearModel<T>;

  DenseAlgebra() = default;
  /// `watch` is as for an AffineVi.
  explicit DenseAlgebra(std::function<void()> watch) : watch_(std::move(watch)) {}

  /// The solution of the model with H + diag(ridge), if it has one.
  std::optional<Vec<T>> solve(const Model& model, const Vec<T>& ridge, const Polyhedron<T>& set) {
    Mat<T> h = model.jacobian;
    for (Index j = 0; j < ridge.size(); ++j) h(j, j) += ridge(j);
    const ModelSolution<T> solution(h, model, set, watch_, pushed_);
    pushed_ = solution.pushed();
    return solution.point();
  }

  static NearestPoint<T> nearest(const Polyhedron<T>& set, const Vec<T>& scale) { return {set, scale}; }
  static Projector<T> projector(const Polyhedron<T>& set) { return Projector<T>(set); }

 private:
  std::function<void()> watch_;
  bool pushed_ = false;
};

/// One over the noise of each entry of F. An equation without any is measured by what the others' noise
/// causes in it, or by its own terms. `far` from a solution, a part of the imbalance counts too.
template <class T, class Model>
Vec<T> noise_weights(const Model& model, const Polyhedron<T>& set, T precision, bool far) {
  constexpr T of_others = T{0.1};     // for noise that all but vanishes at this point
  constexpr T of_terms = T{1e-2};     // a thirtieth of which still changes four of F's digits
  constexpr T of_imbalance = T{0.1};  // which stays above rounding, however far off the point is
  const T rounding = std::pow(precision, T{0.7}) * std::sqrt(static_cast<T>(model.count));
  const Vec<T> terms = model.terms();
  const Vec<T> noise = model.noise();
  const Vec<T> imbalance = each(model.value).abs();
  const Vec<T> moves = each(natural_scale(model.jacobian, set)).square().times(noise);
  const Vec<T> caused = scattered(model.jacobian, moves);
  Vec<T> sizes = (each(noise) > rounding * terms)
                     .select(each(noise).at_least(of_others * caused),
                             each(caused).at_least(imbalance).at_least(of_terms * terms));
  if (far) sizes = each(sizes).at_least(of_imbalance * imbalance);
  return reciprocals(sizes);
}

/// How a step compares with the estimate's error.
struct Resolution {
  bool nearly = false;  // a few more such steps end the search
  bool done = false;
  bool jumps = false;  // so that f may miss any prediction by its standard error
};

/// For a Jacobian that is only an estimate, and is kept from step to step while it serves. Either may be
/// empty.
template <class T, class Model = LinearModel<T>>
struct RoughSlopes {
  std::function<bool(Model&)> renew;  // returns whether it did
  std::function<Resolution(const Model&, const Vec<T>& step, bool damped)> resolution;
  T negligible = 0;  // of its standard error: an entry of f that misses its prediction by less has met it
};

/// Each step solves the affine problem with H + μ W, where W is H's natural diagonal. It is kept if
/// the map at its end differs from the prediction by well under the predicted change; otherwise μ grows.
template <class T, class Algebra = DenseAlgebra<T>>
class DampedNewton {
 public:
  using Model = typename Algebra::Model;
  using Linearise = std::function<Model(const Vec<T>&)>;

  /// An exponential link costs about one for each unit of distance.
  static constexpr int most_iterations = 400;
  /// Of the predicted change: a miss beyond which a new Jacobian saves more than it costs.
  static constexpr T stale_surprise = T{0.25};

  /// `precision` is the epsilon of the oracle's arithmetic.
  DampedNewton(const Polyhedron<T>& set, Linearise linearise, T precision, RoughSlopes<T, Model> rough = {},
               Algebra algebra = {})
      : set_(&set),
        linearise_(std::move(linearise)),
        rough_(std::move(rough)),
        algebra_(std::move(algebra)),
        precision_(precision) {}

  /// For a gradient: steps must then lower its potential, which keeps them off saddles and folds.
  void descend() { descends_ = true; }

  /// Moves `model` until its own solution is within a small part of a standard error of its point.
  /// Returns whether it got there. Another call goes on from where this one ends.
  bool converge(Model& model, int iterations = most_iterations);

 private:
  /// A step under this fraction of a standard error ends the search.
  static constexpr int converged_parts = 100;
  static constexpr int null_parts = 1000;  // and a change of f under this fraction is none
  /// After which an entry without noise has had its chance to settle.
  static constexpr int most_tiny_steps = 3;
  static constexpr T point_roundings = 16;     // of x: shorter moves cannot be resolved
  static constexpr T most_surprise = T{0.75};  // of the predicted change: below one, the residual still falls

  static constexpr T first_damping = T{0.01};       // against a diagonal of one
  static constexpr T damping_fall = 4;              // after each accepted step
  static constexpr T negligible_damping = T{1e-6};  // below it, an undamped step is tried now and then
  static constexpr int undamped_period = 8;

  /// Whether f came out as the model said, so that the model's solution is its own.
  [[nodiscard]] bool is_predicted(const Model& model, const Model& next) const {
    const Vec<T> miss = next.value - model.at(next.point);
    const Vec<T> rounding = formula_rounding(precision_) * next.terms() + rough_.negligible * next.errors();
    return (each(miss).abs() <= rounding).all();
  }

  /// Whether the step changes no entry of f by more than its standard error, whatever the scales say.
  [[nodiscard]] bool changes_little(const Model& model, const Vec<T>& step) const {
    const Vec<T> change = times(model.jacobian, step);
    const Vec<T> errors = model.errors();
    const Vec<T> terms = model.terms();
    for (Index j = 0; j < step.size(); ++j)
      if (errors(j) > 0 && std::abs(change(j)) > errors(j) + std::sqrt(precision_) * terms(j)) return false;
    return true;
  }

  /// Whether the step only slides along solutions: it changes neither f nor, to first order, a potential.
  [[nodiscard]] bool is_null_step(const Model& model, const Vec<T>& step, const Vec<T>& scale) const {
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

  /// A fresh Jacobian comes before more damping.
  void reject(Model& model) {
    if (!std::exchange(fresh_, true) && rough_.renew && rough_.renew(model)) return;
    ++rejections_;
    damping_ = damping_ > 0 ? std::ldexp(damping_, rejections_) : (resume_ > 0 ? resume_ : first_damping);
  }

  const Polyhedron<T>* set_;
  Linearise linearise_;
  RoughSlopes<T, Model> rough_;
  Algebra algebra_;
  T precision_;
  T damping_ = 0;
  T resume_ = 0;  // the damping to go back to if an undamped step fails
  T first_move_ = 0;
  int rejections_ = 0;
  int iteration_ = 0;
  int small_steps_ = 0;
  Vec<T> last_step_;  // empty unless it was undamped
  bool descends_ = false;
  bool fresh_ = false;  // whether the Jacobian is known to have been taken at the point
};

template <class T, class Algebra>
bool DampedNewton<T, Algebra>::converge(Model& model, int iterations) {
  const Index n = set_->dimension();
  for (; iterations > 0 && std::isfinite(damping_); --iterations, ++iteration_) {
    const Vec<T> scale = natural_scale(model.jacobian, *set_);

    const Vec<T> ridge = damping_ * each(scale).square().inverse();
    std::optional<Vec<T>> target = algebra_.solve(model, ridge, *set_);
    if (!target) {
      reject(model);
      continue;
    }
    Vec<T> step = *target - model.point;
    const Vec<T> moves = each(step).over(scale);
    const Vec<T> errors = each(model.errors()).times(scale);
    const Resolution resolution =
        rough_.resolution ? rough_.resolution(model, step, damping_ > 0) : Resolution();
    // Jumps are measured against the noise, since a rough Jacobian's scale may hide some entries.
    const Vec<T> weights = resolution.jumps ? noise_weights(model, *set_, precision_, true) : scale;
    const auto length = [&](const Vec<T>& force) { return each(force).times(weights).norm(); };
    const T change = length(times(model.jacobian, step) + each(ridge).times(step));
    const T size = each(model.point).over(scale).norm();

    const bool tiny = !resolution.jumps &&
                      moves.norm() <= errors.sum() / static_cast<T>(n * converged_parts) +
                                          std::sqrt(precision_) * (size + precision_ * first_move_) &&
                      changes_little(model, step);
    bool settled = tiny;
    for (Index j = 0; j < n; ++j)
      settled =
          settled && std::abs(moves(j)) - errors(j) / converged_parts <= point_roundings * precision_ * size;
    settled = settled || resolution.done;
    const bool small = tiny || resolution.done || resolution.nearly;
    if (damping_ == 0 &&
        (small ? ++small_steps_ >= most_tiny_steps || settled : is_null_step(model, step, scale)))
      return true;

    // Steps that have stopped shrinking call for a new Jacobian. If there is none, those that turn back are
    // halved.
    if (const Vec<T> last = std::exchange(last_step_, damping_ == 0 ? step : Vec<T>());
        rough_.renew && damping_ == 0 && !small && last.size() > 0 &&
        2 * moves.norm() > each(last).over(scale).norm()) {
      if (!fresh_ && (fresh_ = rough_.renew(model))) {
        last_step_ = {};
        continue;
      }
      if (moves.dot(each(last).over(scale)) < 0) target = midpoint(*target, model.point), step /= 2;
    }
    const bool must_descend = descends_ && !small && !resolution.jumps;
    if (must_descend &&
        model.value.dot(step) > formula_rounding(precision_) * model.terms().dot(each(step).abs())) {
      reject(model);
      continue;
    }
    Model next = linearise_(*target);
    if (!next.finite()) {
      reject(model);
      continue;
    }
    const T allowed = formula_rounding(precision_) * length(model.terms()) +
                      (resolution.jumps || resolution.nearly ? length(model.errors()) : T{0});
    T surprise = length(next.value - model.at(next.point));
    const auto exceeds = [&](T share) {
      return !(surprise <= share * change + allowed || (tiny && damping_ == 0));
    };
    const bool renewed = rough_.renew && !exceeds(most_surprise) &&
                         surprise > stale_surprise * length(times(model.jacobian, step)) + allowed &&
                         rough_.renew(next);
    // Predicting backwards as well catches a leap from one flat stretch to another.
    surprise = (std::max)(surprise, length(model.value - next.at(model.point)));
    if (exceeds(most_surprise)) {
      reject(model);
      continue;
    }
    const bool solved = damping_ == 0 && is_predicted(model, next);
    if (first_move_ == 0) first_move_ = moves.norm();
    // Where the curvature has grown, W has too, so μ falls by as much again.
    T growth = 1;
    for (const T ratio : each(scale).over(natural_scale(next.jacobian, *set_)))
      growth *= std::pow(ratio, 2 / static_cast<T>(n));
    resume_ = damping_ / (damping_fall * (std::max)(growth, T{1}));
    damping_ = tiny || surprise <= allowed ||
                       (rough_.resolution ? resume_ < first_damping && rejections_ == 0
                                          : resume_ < negligible_damping && iteration_ % undamped_period == 0)
                   ? T{0}
                   : resume_;
    rejections_ = 0;
    fresh_ = renewed;
    model = std::move(next);
    if (solved) return true;
  }
  return false;
}

}  // namespace svip::detail
