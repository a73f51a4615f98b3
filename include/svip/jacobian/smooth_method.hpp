// What the methods for smooth maps share: damped Newton steps, and the watch for jumps.
#pragma once

#include <svip/jacobian/jacobian_method.hpp>
#include <svip/jacobian/noise_growth.hpp>
#include <svip/jacobian/wide_newton.hpp>
#include <svip/jacobian/wide_stencil.hpp>
#include <svip/sampling/probe.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

template <class T>
class SmoothMethod : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  LinearModel<T> linearise(const Vec<T>& x) final { return linearise_within(x, batch_staleness); }

  /// The long way from the start is gone on a part of the batch.
  SVIP_COLD Vec<T> approach(const Vec<T>& start, std::int64_t size, std::int64_t budget) final {
    constexpr std::int64_t parts = 8;
    constexpr std::int64_t per_variable = 4;  // with fewer, the part may have no solution
    constexpr std::int64_t jumps_per_variable = 50;
    constexpr std::int64_t least_saving = 4;
    constexpr int iterations = 40;  // it is only a short cut
    HeldBatch<T>& batch = this->batch();
    JacobianHistory<T>& history = this->history();
    const auto holds = [&](std::int64_t part) {
      if (least_saving * part > (std::min)(size, budget)) return false;
      batch.hold(part);
      return batch.size() == part;
    };
    if (!holds((std::max<std::int64_t>)(size / parts, per_variable * start.size()))) return start;
    LinearModel<T> model = linearise(start);
    if (model.finite() && !suggests_jump(model) && converge(model, iterations)) return model.point;
    history.anchor = {};
    if (model.finite() && history.kind == JacobianKind::narrow && suggests_jump(model) &&
        holds((std::max<std::int64_t>)(size / parts, jumps_per_variable * start.size()))) {
      model = batch.model_at(start, false);
      if (model.finite() && sees_jump(batch, this->set(), model)) {
        history.kind = JacobianKind::wide;
        if (wide_newton(batch, history, this->set(), model, false)) return model.point;
      }
    }
    history.anchor = {};
    return start;
  }

  std::optional<Findings<T>> solve_batch(LinearModel<T>& model) final {
    // Differences may have missed jumps nearby. A given Jacobian is trusted for as long as it predicts F.
    const bool given = this->history().kind == JacobianKind::given;
    const auto jumps_here = [&] { return !given && sees_jump(this->batch(), this->set(), model); };
    if (blocked_by_jump_ || (suggests_jump(model) && jumps_here())) return give_way_to(JacobianKind::wide);
    const LinearModel<T> start = model;
    const Findings<T> found = this->own_face(model, converge(model, DampedNewton<T>::most_iterations));
    if (blocked_by_jump_ || ((!found.usable() || suggests_jump(model)) && jumps_between(start, model))) {
      model = start;  // blind to the jumps, the search may have strayed far
      return give_way_to(JacobianKind::wide);
    }
    if ((!found.usable() || suggests_jump(model)) && jumps_here()) return give_way_to(JacobianKind::wide);
    const JacobianKind needed = found.usable() && !predicted_way(start, model, found)
                                    ? kind_that_predicts(model, found)
                                    : this->history().kind;
    return needed == this->history().kind ? found : give_way_to(needed);
  }

  /// The streamed samples are gone, but they would have bent, and their noise would have grown, as the held
  /// ones do. So however far the centre moves, all samples count, and the Jacobian and the noise are those at
  /// the new centre.
  bool recentre(Models<T>& models) final {
    const Models<T> before = models;
    const auto linearise_all = [&](const Vec<T>& x) {
      models.held = linearise_within(x, stage_staleness);
      if (!models.held.finite()) return models.held;
      models.streamed = before.streamed;
      models.streamed.add_affine(models.held.point, models.held.value - before.held.at(models.held.point),
                                 models.held.jacobian - before.held.jacobian);
      return models.held.merged(models.streamed);
    };
    const bool converged =
        DampedNewton<T>(this->set(), linearise_all, this->batch().precision()).converge(models.all);
    if (!converged) return false;
    if (models.held.point != models.all.point) linearise_all(models.all.point);
    if (const Mat<T> growth = noise_growth(before.held, models.held, before.streamed); growth.size() > 0) {
      models.streamed.transform_noise(growth, models.held.point);
      models.all = models.held.merged(models.streamed);
    }
    return true;
  }

  [[nodiscard]] bool is_smooth() const final { return true; }
  [[nodiscard]] const char* advice() const final {
    return "Check the sign of F, check the Jacobian with check_jacobian";
  }

 protected:
  /// An earlier Jacobian may serve while it misses F by under `staleness` standard errors.
  virtual LinearModel<T> linearise_within(const Vec<T>& x, T staleness) = 0;

  /// Whether an entry of F without slope varies, or is not zero while no entry has any.
  [[nodiscard]] virtual bool suggests_jump(const LinearModel<T>& model) const {
    const Vec<T> slopes = row_norms(model.jacobian);
    const Vec<T> noise = model.noise();
    for (Index j = 0; j < slopes.size(); ++j)
      if (slopes(j) == 0 && (noise(j) > 0 || (slopes.norm() == 0 && model.value(j) != 0))) return true;
    return false;
  }

  /// Newton's method on the held samples. If it is slow and has crossed a jump, it gives up.
  bool converge(LinearModel<T>& model, int iterations) {
    constexpr int patience = 16;  // most smooth maps need fewer iterations
    const LinearModel<T> start = model;
    DampedNewton<T> newton(
        this->set(), [this](const Vec<T>& x) { return linearise(x); }, this->batch().precision());
    if (newton.converge(model, patience)) return true;
    blocked_by_jump_ = jumps_between(start, model);
    return !blocked_by_jump_ && newton.converge(model, iterations - patience);
  }

 private:
  /// Later the held samples are a small part of all, so their Jacobian matters less.
  static constexpr T batch_staleness = T{0.1};
  static constexpr T stage_staleness = T{0.5};
  static constexpr T slope_tolerance =
      T{0.05};  // in the effect on the estimate, which moves coverage by about a point

  bool jumps_between(const LinearModel<T>& from, const LinearModel<T>& to) {
    const Vec<T> miss = to.value - from.at(to.point);
    const Vec<T> rounding = solver_rounding(this->batch().precision()) * Vec<T>(from.terms() + to.terms());
    if ((miss.array().abs() <= rounding.array()).all()) return false;
    return find_jump<T>(this->batch(), {to.point, from.point}, from.terms() + to.terms(), 0, Seek::jumps)
        .has_value();
  }

  std::optional<Findings<T>> give_way_to(JacobianKind kind) {
    this->history().kind = kind;
    return std::nullopt;
  }

  /// Whether the search itself went a few standard errors, and the Jacobians at its ends predict how F
  /// changed.
  [[nodiscard]] bool predicted_way(const LinearModel<T>& from, const LinearModel<T>& to,
                                   const Findings<T>& found) const {
    constexpr T shortest = T{1.5};  // standard errors, as the root mean square
    constexpr T longest = 8;
    const Vec<T> errors = row_norms(found.own_face().factor);
    const Vec<T> step = to.point - from.point;
    const auto moving = (errors.array() > 0).eval();
    const T distance = std::sqrt(moving.select(step.cwiseQuotient(errors).cwiseAbs2(), 0).sum() /
                                 static_cast<T>(moving.count()));
    const Vec<T> gaps = times<T>(found.own_face().sensitivity,
                                 to.value - from.value - times<T>(from.jacobian + to.jacobian, step / 2));
    return distance > shortest && distance < longest &&
           (!moving || gaps.array().abs() <= slope_tolerance * errors.array()).all();
  }

  JacobianKind kind_that_predicts(const LinearModel<T>& model, const Findings<T>& found);

  bool blocked_by_jump_ = false;
};

/// Where the Jacobian misses the change of F over a few standard errors, F jumps, the Jacobian is wrong, or F
/// merely bends. The last is left to the intervals.
template <class T>
SVIP_COLD JacobianKind SmoothMethod<T>::kind_that_predicts(const LinearModel<T>& model,
                                                           const Findings<T>& found) {
  constexpr T reach = 2;  // standard errors
  constexpr int directions = 2;

  HeldBatch<T>& batch = this->batch();
  const Candidate<T>& face = found.candidates.front();
  const Vec<T> errors = row_norms(face.factor);
  const Vec<T> terms = model.terms() + reach * magnitudes(model.jacobian, errors);
  const Vec<T> rounding = tangent_rounding(batch.precision()) * magnitudes(face.sensitivity, terms);
  NearestPoint<T> nearest(this->set(), natural_scale(model.jacobian, this->set()));
  Rng rng(0);
  for (int trial = 0; trial < directions && errors.norm() > 0; ++trial) {
    const Vec<T> deviation = reach * random_deviation(face.factor, rng);
    const Chord<T> chord{nearest(model.point + deviation), nearest(model.point - deviation)};
    const auto misses = [&](const Vec<T>& measured, const Vec<T>& step) {
      const Vec<T> gaps = measured - times(face.sensitivity, times(model.jacobian, step));
      for (Index j = 0; j < gaps.size(); ++j)
        if (errors(j) > 0 &&
            std::abs(gaps(j)) > slope_tolerance * (std::abs(step(j)) + reach * errors(j)) + rounding(j))
          return true;
      return false;
    };
    if (!misses(times(face.sensitivity, batch.compare(chord, {}, batch.size()).mean), chord.high - chord.low))
      continue;
    if (find_jump(batch, chord, terms_along(model, chord), 0)) return JacobianKind::wide;
    if (this->history().kind != JacobianKind::given) continue;
    // At a kink the Jacobian holds on one side only.
    const auto misses_tangent = [&](const Vec<T>& end) {
      return misses(
          probe(batch, model.point, model.value, end, face.sensitivity, batch.size(), true).tangent_change,
          end - model.point);
    };
    if (misses_tangent(chord.high) && misses_tangent(chord.low)) return JacobianKind::narrow;
  }
  return this->history().kind;
}

}  // namespace svip::detail
