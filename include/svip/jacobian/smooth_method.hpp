// What the methods for smooth maps share: damped Newton steps, and the watch for jumps.
#pragma once

#include <svip/jacobian/jacobian_method.hpp>
#include <svip/jacobian/wide_stencil.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

template <class T>
class SmoothMethod : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  LinearModel<T> linearise(const Vec<T>& x) final { return linearise_within(x, batch_staleness); }

  std::optional<Findings<T>> solve_batch(LinearModel<T>& model) final {
    if (suggests_jump(model) && sees_jump(this->batch(), this->set(), model)) return std::nullopt;
    const bool converged = newton().converge(model);
    const Findings<T> found = this->own_face(model, converged);
    if ((!found.usable() || suggests_jump(model)) && sees_jump(this->batch(), this->set(), model))
      return std::nullopt;
    if (found.usable() && !predicts_chords(model, found) &&
        !(refresh(model) && predicts_chords(model, found)))
      return std::nullopt;
    return found;
  }

  bool recentre(Models<T>& models) final {
    const auto linearise_all = [&](const Vec<T>& x) {
      models.held = linearise_within(x, stage_staleness);
      return models.held.finite() ? models.held.merged(models.streamed) : models.held;
    };
    const bool converged =
        DampedNewton<T>(this->set(), linearise_all, this->batch().precision()).converge(models.all);
    if (converged && models.held.point != models.all.point) linearise_all(models.all.point);
    return converged;
  }

  [[nodiscard]] bool is_smooth() const final { return true; }
  [[nodiscard]] const char* advice() const final {
    return "Check the sign of F, check the Jacobian with check_jacobian";
  }

 protected:
  /// An earlier Jacobian may serve while it misses F by under `staleness` standard errors.
  virtual LinearModel<T> linearise_within(const Vec<T>& x, T staleness) = 0;

  /// Takes the Jacobian afresh, if it may have been an earlier one. Returns whether there is a new one.
  virtual bool refresh(LinearModel<T>& /*model*/) { return false; }

  /// Whether an entry of F without slope varies, or is not zero while no entry has any.
  [[nodiscard]] virtual bool suggests_jump(const LinearModel<T>& model) const {
    const Vec<T> slopes = row_norms(model.jacobian);
    const Vec<T> noise = model.noise();
    for (Index j = 0; j < slopes.size(); ++j)
      if (slopes(j) == 0 && (noise(j) > 0 || (slopes.norm() == 0 && model.value(j) != 0))) return true;
    return false;
  }

  DampedNewton<T> newton() {
    return {this->set(), [this](const Vec<T>& x) { return linearise(x); }, this->batch().precision()};
  }

 private:
  /// Later the held samples are a small part of all, so their Jacobian matters less.
  static constexpr T batch_staleness = T{0.1};
  static constexpr T stage_staleness = T{0.5};

  bool predicts_chords(const LinearModel<T>& model, const Findings<T>& found);
};

/// Whether the Jacobian predicts the change of F over a few standard errors. A miss from curvature fades on a
/// shorter chord; one from jumps or a wrong Jacobian does not.
template <class T>
[[gnu::cold]] bool SmoothMethod<T>::predicts_chords(const LinearModel<T>& model, const Findings<T>& found) {
  constexpr T tolerance = T{0.05};  // in the effect on the estimate, which moves coverage by about a point
  constexpr T long_reach = 2;       // standard errors
  constexpr T short_reach = T{0.5};
  constexpr T least_fading = 3;  // a kink's miss falls to a quarter between those
  constexpr int directions = 2;
  const Mat<T>& factor = found.candidates.front().factor;
  const Vec<T> errors = row_norms(factor);
  const Vec<T> rounding = formula_rounding(this->batch().precision()) * model.terms();
  const Vec<T> scale = natural_scale(model.jacobian, this->set());
  const auto miss = [&](const Vec<T>& direction, T reach) {
    const auto end = [&](T sign) {
      return nearest_point<T>(this->set(), scale, model.point + (sign * reach) * direction);
    };
    const Chord<T> chord{end(1), end(-1)};
    const Vec<T> step = chord.high - chord.low;
    Vec<T> gap = times(model.jacobian, step) - this->batch().compare(chord, {}, this->batch().size()).mean;
    for (Index j = 0; j < gap.size(); ++j)
      if (!(std::abs(gap(j)) > rounding(j))) gap(j) = 0;
    const Vec<T> moves = times(found.sensitivity, gap);
    T worst = 0;
    for (Index j = 0; j < gap.size(); ++j)
      if (errors(j) > 0)
        worst = (std::max)(worst, std::abs(moves(j)) / (std::abs(step(j)) + reach * errors(j)));
    return worst;
  };
  Rng rng(0);
  Vec<T> mix(factor.cols());
  for (int trial = 0; trial < directions && errors.norm() > 0; ++trial) {
    for (T& entry : mix) entry = static_cast<T>(rng.normal() + (rng() % 2 == 0 ? 1 : -1));
    const Vec<T> direction = times<T>(factor, std::sqrt(static_cast<T>(mix.size())) / mix.norm() * mix);
    if (const T first = miss(direction, long_reach);
        first > tolerance && miss(direction, short_reach) > (std::max)(tolerance, first / least_fading))
      return false;
  }
  return true;
}

}  // namespace svip::detail
