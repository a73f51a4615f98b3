// The gap on a staircase: how much the estimate would regret in resamples.
#pragma once

#include <svip/cuts/proximal.hpp>
#include <svip/linalg/quantiles.hpp>

namespace svip::detail {

/// A resample differs from the samples as they do from the truth, and near the solution that is a constant
/// pull. The lower model bounds the estimate's regret under each pull from above, at any time. Passes are
/// spent only on the resample that decides the quantile.
template <class T>
class Regrets {
 public:
  using Descent = typename ProximalSolver<T>::Descent;

  /// For the estimate's own cut. `inflation` is that of the noise. The solver must outlive this.
  SVIP_COLD Regrets(ProximalSolver<T>& solver, Cut<T> estimate, T inflation)
      : solver_(&solver), estimate_(std::move(estimate)) {
    Descent plain = solver.begin();
    solver.bound(plain, far_strides);
    excess_ = most(plain);
    const Mat<T> noise = (std::isfinite(excess_) ? solver.model().mixture() : estimate_).noise;
    for (Index r = 0; r < 2 * resamples; ++r) {
      descents_.push_back(solver.begin((r < resamples ? inflation : -inflation) *
                                       noise.col(r % resamples).head(plain.pull.size())));
      solver.bound(descents_.back(), far_strides);
    }
  }

  /// By how much the samples' least loss may lie below the estimate's.
  [[nodiscard]] T excess() const { return excess_; }

  /// The solution of a resample. After a few passes the model's lies beyond it, if anywhere.
  [[nodiscard]] Vec<T> solution(Index r) const {
    constexpr Index passes = 5;
    constexpr T strides = 2;
    Descent descent = solver_->begin(descents_[static_cast<std::size_t>(r)].pull);
    solver_->descend(
        descent, [](const Vec<T>& /*x*/) { return T{0}; }, passes, strides);
    return descent.beyond;
  }

  /// Takes up to so many passes, until the largest regret is known to a third or hardly matters.
  SVIP_COLD void refine(Index passes) {
    constexpr T of_error = T{0.4};  // of the loss: a tenth of its interval
    constexpr Index at_once = 2;
    const T slight = (std::max)(2 * solver_->negligible(), of_error * solver_->loss_error());
    const auto allowed = [&](const Descent& descent) {
      return (std::max)(seen(descent) / 2, slight - seen(descent));
    };
    while (passes > 0) {
      Descent& open =
          *std::max_element(descents_.begin(), descents_.end(),
                            [&](const Descent& a, const Descent& b) { return most(a) < most(b); });
      if (open.excess <= allowed(open)) return;
      // Later cuts may have lowered the bound already.
      const T before = most(open);
      solver_->bound(open, far_strides);
      if (most(open) < before - allowed(open) / 2) continue;
      passes -= (std::max<Index>)(1, solver_->descend(
                                         open, [&](const Vec<T>& /*x*/) { return allowed(open); }, at_once,
                                         far_strides));
    }
  }

  /// For a search that has not ended: the bounds then hold over the whole set, or are infinite.
  SVIP_COLD void look_everywhere() {
    constexpr T far = T{1e3};  // strides
    const auto widen = [&](Descent& descent) {
      solver_->bound(descent, far);
      const T nearer = descent.excess;
      solver_->bound(descent, far * far);
      if (descent.excess > 2 * nearer + solver_->negligible()) descent.excess = infinity<T>;
    };
    Descent plain = solver_->begin();
    widen(plain);
    excess_ = most(plain);
    for (Descent& descent : descents_)
      std::isfinite(excess_) ? widen(descent) : void(descent.excess = excess_);
  }

  /// Up to 95% it is a quantile of the regrets, at the level of one end of an interval, which allows for the
  /// pulls' being linear and estimated. Regret is convex in the pull, so for higher levels it lies under the
  /// line to that of pulls which are twice as strong.
  SVIP_COLD std::function<T(double)> gap() {
    std::vector<T> regrets;
    T doubled = 0;
    for (Descent descent : descents_) {
      regrets.push_back(most(descent));
      descent.pull *= 2;
      solver_->bound(descent, far_strides);
      doubled = (std::max)({doubled, most(descent), regrets.back()});
    }
    std::sort(regrets.begin(), regrets.end());
    return [regrets, doubled](double level) {
      const auto places = static_cast<double>(regrets.size() + 1);
      const auto rank = static_cast<std::size_t>(std::ceil((1 + level) / 2 * places));
      if (rank <= regrets.size()) return regrets[rank - 1];
      const auto strength =
          static_cast<T>(normal_critical_value(level) / normal_critical_value(1 - 2 / places));
      if (doubled == infinity<T>) return doubled;
      return strength <= 2 ? std::lerp(regrets.back(), doubled, strength - 1)
                           : doubled * strength * strength / 4;
    };
  }

 private:
  /// The model is searched as far as if a standard error of force moved a variable by so many scales, where a
  /// slope would move it by a thirtieth of one.
  static constexpr T far_strides = 8;
  /// Of a cut: what the projection may lose where there is no noise, and strides are longest.
  static constexpr T roundings = 64;

  /// The regret that a point has shown, and the most that the model allows.
  [[nodiscard]] T seen(const Descent& descent) const {
    const Cut<T>& best = solver_->cut(descent.best);
    return (std::max)(estimate_.loss - best.loss + descent.pull.dot(best.point - estimate_.point), T{0});
  }
  [[nodiscard]] T most(const Descent& descent) const {
    return seen(descent) + descent.excess + roundings * solver_->model().rounding(estimate_) +
           solver_->model().ramp_error(estimate_);
  }

  ProximalSolver<T>* solver_;
  Cut<T> estimate_;
  T excess_ = 0;
  std::vector<Descent> descents_;
};

}  // namespace svip::detail
