// The search for the held samples' solution by Newton's method and SDA, in any algebra.
#pragma once

#include <svip/newton/approach.hpp>
#include <svip/run/method.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

/// The numbers are stored in checkpoints.
enum class JacobianKind {
  given,         // by the oracle
  short_chords,  // secants over a standard error
  long_chords,   // secants of which some span jumps
  none,          // since the mean of F is a staircase
};

/// The relative error that rounding leaves in a mean Jacobian.
template <class T>
T slope_rounding(JacobianKind kind, T precision) {
  return kind == JacobianKind::given || kind == JacobianKind::none ? precision : difference_error(precision);
}

/// Whether f falls, on the whole, as the variables rise: as −F does for a monotone F.
template <class T, class Jacobian>
bool falls(const Jacobian& jacobian, const Polyhedron<T>& set) {
  constexpr T clearly = T{0.1};  // of a balanced entry, which a skew map's noise does not reach
  constexpr T vote = T{0.25};    // the most that one variable counts, since scales are only powers of two
  const Vec<T> slopes =
      each(each(jacobian.diagonal()).times(each(natural_scale(jacobian, set)).square())).within(-vote, vote);
  return 2 * slopes.sum() < -(std::max)(each(slopes).abs().sum(), clearly);
}

/// Findings that say no more than how a search ended.
template <class T>
Findings<T> verdict(Status status) {
  Findings<T> found;
  found.status = status;
  return found;
}

/// A derived class says where Jacobians come from.
template <class T, class Algebra>
class NewtonSearch {
 public:
  using Model = typename Algebra::Model;

  /// The batch and the set must outlive the search.
  NewtonSearch(HeldBatch<T>& batch, const Polyhedron<T>& set, Algebra algebra)
      : batch_(&batch), set_(&set), algebra_(std::move(algebra)) {}
  NewtonSearch(const NewtonSearch&) = delete;
  NewtonSearch& operator=(const NewtonSearch&) = delete;
  virtual ~NewtonSearch() = default;

  /// The model of the held samples at x. It may not be finite.
  virtual Model linearise(const Vec<T>& x) = 0;

  /// Where SDA last led; empty if it has not run.
  [[nodiscard]] virtual Vec<T> approached() const { return approach_ ? approach_->best() : Vec<T>(); }

 protected:
  [[nodiscard]] HeldBatch<T>& batch() const { return *batch_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return *set_; }
  [[nodiscard]] const Algebra& algebra() const { return algebra_; }

  virtual Bearing<T> bearing_at(const Model& model) = 0;
  /// Gives a Jacobian to a model at a point about which nothing is known.
  virtual void start_afresh(Model& /*model*/, bool /*jumps*/) {}
  virtual RoughSlopes<T, Model> rough_slopes() { return {}; }
  /// Whether the search should go on, after Newton's method has failed on the way between these two.
  virtual bool persists(const Model& /*start*/, const Model& /*end*/) { return true; }

  /// Whether another method takes over if this one is slow.
  [[nodiscard]] virtual bool hands_over() const { return false; }

  /// Moves the model to the solution of the held samples. Where no constraint binds the sign of F is
  /// arbitrary, so the search takes first the one with which F rises. `bearing` is that of a start without a
  /// Jacobian.
  SVIP_COLD bool search(Model& model, const Effort& effort, const std::optional<Bearing<T>>& bearing) {
    const Model start = model;
    minimises_ = effort.minimises;
    const T first = (bearing ? bearing->falls : falls(start.jacobian, set())) ? -1 : 1;
    const std::int64_t spare = effort.calls - batch().pool().calls();
    for (const T sign : {first, -first}) {
      if (sign < 0 && effort.minimises) continue;
      limit_ = effort.calls - (sign == first && !effort.minimises ? spare / 3 : 0);
      Model end = start;
      const bool solved = search_with(sign, end, bearing) && (sign > 0 || newton(end, 1, patience));
      if (solved || ((sign > 0 || gave_up_) && end.finite())) model = std::move(end);
      if (solved || gave_up_ || hands_over()) return solved;
    }
    return false;
  }

  /// Newton's method alone.
  bool solve_from(Model& model, const Effort& effort) {
    minimises_ = effort.minimises;
    limit_ = effort.calls;
    const T sign = !effort.minimises && falls(model.jacobian, set()) ? -1 : 1;
    return newton(model, sign, DampedNewton<T>::most_iterations) && (sign > 0 || newton(model, 1, patience));
  }

  /// Damped Newton steps for `sign` times F.
  bool newton(Model& model, T sign, int iterations) {
    const auto oriented = [sign](Model plain) {
      if (sign > 0) return plain;
      plain.value *= sign;
      plain.jacobian *= sign;
      return plain;
    };
    RoughSlopes<T, Model> rough = rough_slopes();
    if (rough.renew)
      rough.renew = [&, renew = rough.renew](Model& stale) {
        const bool renewed = renew(stale = oriented(std::move(stale)));
        stale = oriented(std::move(stale));
        return renewed;
      };
    model = oriented(std::move(model));
    const auto at = [&](const Vec<T>& x) {
      Model next = oriented(linearise(x));
      if (rough.renew && next.finite())
        std::tie(next.jacobian, next.differenced) = std::tie(model.jacobian, model.differenced);
      return next;
    };
    DampedNewton<T, Algebra> steps(set(), at, batch().precision(), rough, algebra_);
    if (minimises_) steps.descend();
    bool converged = false;
    Pace pace;
    for (; iterations > 0 && !converged && model.finite() && !is_spent(); --iterations) {
      const auto [point, value, calls] = std::tuple(model.point, model.value, batch().pool().calls());
      converged = steps.converge(model, 1);
      if (pace.closes_in(model.point - point, model.value - value)) limit_ += batch().pool().calls() - calls;
    }
    model = oriented(std::move(model));
    return converged;
  }

  /// Lets a search that was ended begin anew.
  void start_again() { gave_up_ = false; }

  /// Ends the search where it is.
  void give_up() { gave_up_ = true; }

  static constexpr int patience = 16;  // Newton's steps: most maps need fewer from a fair start

 private:
  /// The limit on calls is for a search that gets nowhere, so steps that close in on a point are free.
  class Pace {
   public:
    /// Whether a step has moved x and f well under the least so far. On a cubic they shrink to ⅔ and to 0.3.
    bool closes_in(const Vec<T>& move, const Vec<T>& change) {
      constexpr T shorter = T{0.9};
      if (!(move.norm() > 0)) return false;
      const bool closes = move.norm() < shorter * move_ && 2 * change.norm() < change_;
      move_ = (std::min)(move_, move.norm());
      change_ = (std::min)(change_, change.norm());
      return closes;
    }

   private:
    T move_ = infinity<T>;
    T change_ = infinity<T>;
  };

  [[nodiscard]] bool is_spent() const { return gave_up_ || batch().pool().calls() > limit_; }

  /// Newton's method goes first, since it needs no monotone F, unless F jumps at the start. If it is slow the
  /// start was far, and SDA covers the distance. If that fails too, Newton's method has all the time left,
  /// from the better of its two ends.
  bool search_with(T sign, Model& model, std::optional<Bearing<T>> bearing) {
    constexpr T far_smaller = T{1e3};  // for f, which may also be a little smaller where it levels off
    const auto solves_from = [&](Model& point, int iterations) {
      if (bearing) start_afresh(point, bearing->jumps);
      return newton(point, sign, iterations);
    };
    Model base = model;
    if (!bearing || !bearing->jumps) {
      if (solves_from(model, patience)) return true;
      if ((gave_up_ = gave_up_ || !persists(base, model))) return false;
    }
    if (is_spent()) return false;
    if (!bearing) bearing = bearing_at(base);
    const std::optional<Vec<T>> x = approach_.emplace(batch(), set(), algebra_, *bearing, sign).from(base);
    if (x && (base = linearise(*x)).finite()) {
      if (!bearing->jumps) bearing = bearing_at(base);
      if (const bool solved = solves_from(base, hands_over() ? patience / 2 : patience); solved || gave_up_) {
        model = std::move(base);
        return solved;
      }
      if (!hands_over() && base.finite() &&
          (bearing->jumps || far_smaller * base.value.norm() < model.value.norm()))
        model = std::move(base);
    }
    return !is_spent() && !hands_over() && solves_from(model, DampedNewton<T>::most_iterations);
  }

  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  Algebra algebra_;
  std::int64_t limit_ = (std::numeric_limits<std::int64_t>::max)() / 2;  // of the oracle's calls
  std::optional<Approach<T, Algebra>> approach_;
  bool gave_up_ = false;
  bool minimises_ = false;
};

}  // namespace svip::detail
