// What the methods with a Jacobian share: the search for the held samples' solution, and re-centring.
#pragma once

#include <svip/jacobian/approach.hpp>
#include <svip/jacobian/chord_rule.hpp>
#include <svip/jacobian/jacobian_method.hpp>
#include <svip/jacobian/noise_growth.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

/// Whether f falls, on the whole, as the variables rise: as −F does for a monotone F.
template <class T>
bool falls(const Mat<T>& jacobian, const Polyhedron<T>& set) {
  constexpr T clearly = T{0.1};  // of a balanced entry, which a skew map's noise does not reach
  const Vec<T> slopes = jacobian.diagonal().cwiseProduct(natural_scale(jacobian, set).cwiseAbs2());
  return 2 * slopes.sum() < -(std::max)(slopes.cwiseAbs().sum(), clearly);
}

template <class T>
class NewtonMethod : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  /// The streamed samples are gone, but they would have bent, and their noise would have grown, as the held
  /// ones do. So however far the centre moves, all samples count, and the Jacobian and the noise are those at
  /// the new centre.
  bool recentre(Models<T>& models) override {
    const Models<T> before = models;
    const auto linearise_all = [&](const Vec<T>& x) {
      models.held = follow_to(x);
      if (!models.held.finite()) return models.held;
      models.streamed = before.streamed;
      models.streamed.add_affine(models.held.point, models.held.value - before.held.at(models.held.point),
                                 models.held.jacobian - before.held.jacobian);
      return models.held.merged(models.streamed);
    };
    if (!DampedNewton<T>(this->set(), linearise_all, this->batch().precision(),
                         {{}, rough_slopes().resolution})
             .converge(models.all))
      return false;
    if (models.held.point != models.all.point) linearise_all(models.all.point);
    if (const Mat<T> growth = noise_growth(before.held, models.held, before.streamed); growth.size() > 0) {
      models.streamed.transform_noise(growth, models.held.point);
      models.all = models.held.merged(models.streamed);
    }
    return true;
  }

 protected:
  /// What F looks like along each variable.
  struct Bearing {
    Vec<T> reaches;
    std::int64_t pilot;
    bool jumps;
    bool falls;
  };

  /// The model of the held samples at a new centre.
  virtual LinearModel<T> follow_to(const Vec<T>& x) { return this->linearise(x); }
  /// Gives a Jacobian to a model at a point about which nothing is known.
  virtual void start_afresh(LinearModel<T>& /*model*/, bool /*jumps*/) {}
  virtual RoughSlopes<T> rough_slopes() { return {}; }
  /// Whether the search should go on, after Newton's method has failed on the way between these two.
  virtual bool persists(const LinearModel<T>& /*start*/, const LinearModel<T>& /*end*/) { return true; }

  /// Whether another method takes over if this one is slow.
  [[nodiscard]] virtual bool hands_over() const { return false; }

  /// The model without its Jacobian, for a ChordRule that is to find its own way.
  static LinearModel<T> unguided(LinearModel<T> model) {
    model.jacobian.setZero();
    return model;
  }

  SVIP_COLD Bearing bearing_at(const LinearModel<T>& model) {
    const LinearModel<T> guide = unguided(model);
    ChordRule<T> rule(this->batch(), this->set(), guide, guide.count, Care::far, this->history().loss_scales);
    Vec<T> reaches = rule.reaches();
    return {std::move(reaches), rule.pilot(), rule.saw_jumps(), rule.falls()};
  }

  /// Moves the model to the solution of the held samples. Where no constraint binds the sign of F is
  /// arbitrary, so the search takes first the one with which F rises. `bearing` is that of a start without a
  /// Jacobian.
  SVIP_COLD bool search(LinearModel<T>& model, const Effort& effort, const std::optional<Bearing>& bearing) {
    const LinearModel<T> start = model;
    minimises_ = effort.minimises;
    const T first = (bearing ? bearing->falls : falls(start.jacobian, this->set())) ? -1 : 1;
    const std::int64_t spare = effort.calls - this->batch().pool().calls();
    for (const T sign : {first, -first}) {
      if (sign < 0 && effort.minimises) continue;
      limit_ = effort.calls - (sign == first && !effort.minimises ? spare / 3 : 0);
      LinearModel<T> end = start;
      const bool solved = search_with(sign, end, bearing) && (sign > 0 || newton(end, 1, patience));
      if (solved || ((sign > 0 || gave_up_) && end.finite())) model = std::move(end);
      if (solved || gave_up_ || hands_over()) return solved;
    }
    return false;
  }

  /// Damped Newton steps for `sign` times F.
  bool newton(LinearModel<T>& model, T sign, int iterations) {
    const auto oriented = [sign](LinearModel<T> plain) {
      plain.value *= sign;
      plain.jacobian *= sign;
      return plain;
    };
    RoughSlopes<T> rough = rough_slopes();
    if (rough.renew)
      rough.renew = [&, renew = rough.renew](LinearModel<T>& stale) {
        const bool renewed = renew(stale = oriented(std::move(stale)));
        stale = oriented(std::move(stale));
        return renewed;
      };
    model = oriented(std::move(model));
    const auto linearise = [&](const Vec<T>& x) {
      LinearModel<T> next = oriented(this->linearise(x));
      if (rough.renew && next.finite())
        std::tie(next.jacobian, next.differenced) = std::tie(model.jacobian, model.differenced);
      return next;
    };
    DampedNewton<T> steps(this->set(), linearise, this->batch().precision(), rough);
    if (minimises_) steps.descend();
    bool converged = false;
    for (; iterations > 0 && !converged && model.finite() && !is_spent(); --iterations)
      converged = steps.converge(model, 1);
    model = oriented(std::move(model));
    return converged;
  }

  /// Ends the search where it is.
  void give_up() { gave_up_ = true; }

  static constexpr int patience = 16;  // Newton's steps: most maps need fewer from a fair start

 private:
  [[nodiscard]] bool is_spent() const { return gave_up_ || this->batch().pool().calls() > limit_; }

  /// Newton's method goes first, since it needs no monotone F, unless F jumps at the start. If it is slow the
  /// start was far, and SDA covers the distance. If that fails too, Newton's method has all the time left.
  bool search_with(T sign, LinearModel<T>& model, std::optional<Bearing> bearing) {
    constexpr std::int64_t small_batch = 8;
    const auto solves_from = [&](LinearModel<T>& point, int iterations) {
      if (bearing) start_afresh(point, bearing->jumps);
      return newton(point, sign, iterations);
    };
    LinearModel<T> base = model;
    if (!bearing || !bearing->jumps) {
      if (solves_from(model, patience)) return true;
      if ((gave_up_ = gave_up_ || !persists(base, model))) return false;
    }
    if (is_spent()) return false;
    if (!bearing) bearing = bearing_at(base);
    const std::optional<Vec<T>> x = Approach<T>(this->batch(), this->set(), bearing->reaches,
                                                (std::max)(small_batch, bearing->pilot / 2), sign)
                                        .from(base);
    if (x && (base = this->linearise(*x)).finite()) {
      if (!bearing->jumps) bearing = bearing_at(base);
      if (const bool solved = solves_from(base, hands_over() ? patience / 2 : patience); solved || gave_up_) {
        model = std::move(base);
        return solved;
      }
    }
    return !is_spent() && !hands_over() && solves_from(model, DampedNewton<T>::most_iterations);
  }

  std::int64_t limit_ = (std::numeric_limits<std::int64_t>::max)();  // of the oracle's calls
  bool gave_up_ = false;
  bool minimises_ = false;
};

}  // namespace svip::detail
