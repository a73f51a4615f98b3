// Moves the centre of a sparse run to the solution of its samples.
#pragma once

#include <svip/geometry/sparse_vi.hpp>
#include <svip/sparse/linearisation.hpp>

namespace svip::detail {

/// Newton's method, damped as DampedNewton is: a step is kept if f changes about as predicted. Where the
/// model has no solution the centre stays, since later samples may give it one.
template <class T>
class SparseNewton {
 public:
  /// The run must outlive this, and its centre must have a Jacobian.
  explicit SparseNewton(SparseContext<T>& run) : run_(&run), state_(&run.state) {}

  SVIP_COLD void converge() {
    constexpr int most_iterations = 100;
    constexpr int most_failures = 2;  // of undamped steps, that have no solution
    const HeldPoint<T> start = state_->held;
    state_->balanced = false;
    for (int iteration = 0; iteration < most_iterations && failures_ < most_failures && !state_->balanced;
         ++iteration) {
      run_->pool.check_stop();
      step();
    }
    if (!state_->balanced && failures_ > 0) state_->held = start;
    state_->held.outcomes = mean_outcomes(*run_, state_->held.x);
  }

 private:
  static constexpr T settled = T{0.02};  // of a standard error
  static constexpr T most_surprise = T{0.75};
  static constexpr T first_damping = T{0.1};  // against a diagonal of one
  static constexpr T damping_factor = 5;
  static constexpr T negligible_damping = T{1e-3};

  void step() {
    const Polyhedron<T>& set = run_->problem.set;
    HeldPoint<T>& held = state_->held;
    SparseSum<T> h = state_->jacobian();
    const Vec<T> scale = sparse_scale(h, set);
    const Vec<T> value = state_->value();
    const Vec<T> weights = damping_ * scale.cwiseAbs2().cwiseInverse();
    for (Index j = 0; j < weights.size(); ++j) h.add(j, j, weights(j));
    SparseVi<T> problem(h, value, held.x, set);
    const std::optional<Vec<T>> target = problem.solve(state_->multipliers);
    if (!target) {
      failures_ += damping_ == 0 ? 1 : 0;
      return reject();
    }
    const Vec<T> move = *target - held.x;
    const auto [there, noise] = held_moments(*run_, *target);
    const Vec<T> predicted = h.times(move);
    const Vec<T> surprise = state_->value_at(*target, there) - value - predicted + weights.cwiseProduct(move);
    const Vec<T> allowed = settled * state_->errors() +
                           solver_rounding(run_->precision()) * Vec<T>(state_->terms() + h.times(move, true));
    const bool exact = (surprise.array().abs() <= allowed.array()).all();
    if (!all_finite(noise) || !(exact || surprise.cwiseProduct(scale).norm() <=
                                             most_surprise * predicted.cwiseProduct(scale).norm()))
      return reject();
    HeldPoint<T> next{*target, there, noise, {}, held.jacobian};
    std::swap(held, next);
    // A short move leaves the Jacobian as it was, however F bends.
    if (!exact) differentiate_centre(*run_);
    if (!held.jacobian.finite()) {
      std::swap(held, next);
      return reject();
    }
    state_->multipliers = problem.given_multipliers();
    state_->balanced = exact && damping_ == 0;
    damping_ = exact || damping_ < negligible_damping ? T{0} : damping_ / damping_factor;
  }

  void reject() { damping_ = (std::max)(damping_factor * damping_, first_damping); }

  SparseContext<T>* run_;
  SparseState<T>* state_;
  T damping_ = 0;
  int failures_ = 0;
};

}  // namespace svip::detail
