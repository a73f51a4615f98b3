// The search for the held samples' solution with secants: when to take a new one, on how many samples, and
// when to hand over to cutting planes.
#pragma once

#include <svip/jacobian/secants.hpp>
#include <svip/jacobian/staircase.hpp>

namespace svip::detail {

template <class T>
class SecantSearch final : public Secants<T> {
 public:
  using Secants<T>::Secants;
  using Secants<T>::is_smooth;

  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    const LinearModel<T> start = model;
    // Long chords reach over the way from the last share's solution to this one's.
    const bool near = effort.is_last && !is_smooth() && (model.differenced > 0 || effort.returns > 0);
    phase_ = Phase::search;
    stepped_ = false;
    may_grow_ = effort.may_grow;
    is_near_ = effort.is_near;
    may_cut_ = this->set().dimension() <= most_stepped_variables;
    if (near ? model.differenced == 0 : !effort.is_near && model.differenced > 0) renew(model, false);
    bool solved =
        !too_rough_ &&
        (near || this->search(model, effort,
                              model.differenced > 0 ? std::nullopt : std::optional(this->bearing_at(model))));
    if (solved && effort.is_last) solved = finish(model);
    if (near && !solved && !stepped_ && !too_rough_ && !hands_over() && model.finite()) {
      phase_ = Phase::search;
      model = start;
      solved = this->search(model, effort, this->bearing_at(model)) && finish(model);
    }
    // The last secant may be that of a step that was not taken.
    if (LinearModel<T>& anchor = this->history().anchor;
        anchor.count > 0 && anchor.jacobian != model.jacobian)
      anchor = model;
    Findings<T> found = this->own_face(model, solved);
    if (too_rough_) return found.mark_failed(Status::too_few_samples, ""), found;
    const bool stepped = stepped_ || this->history().steps.too_coarse(found);
    if (!stepped && (found.usable() || !may_jump() || !model.finite())) return found;
    if (!may_cut_) {
      if (stepped) found.mark_failed(Status::no_solution, too_many_stepped_variables());
      return found;
    }
    if (!solved) model = start;
    this->history().kind = JacobianKind::none;
    return std::nullopt;
  }

 private:
  enum class Phase { search, solution };

  /// Beyond this, Newton's steps would mostly follow the secant's noise.
  static constexpr T most_error = T{0.3};
  /// Of x, over the tolerance: what a rounded oracle may not resolve.
  static constexpr T five_digits = T{1e-4};

  [[nodiscard]] std::int64_t fewest() const { return fewest_differenced(this->set().dimension()); }

  /// Fits chords by the rule, and measures them. If F is not finite on one, all samples have a say in their
  /// length.
  void fit_and_measure(LinearModel<T>& model, ChordRule<T>& rule, bool seeks_jumps, std::int64_t count,
                       T aim) {
    constexpr int attempts = 3;
    LinearModel<T> measured = model;
    for (int attempt = 0; attempt < attempts; ++attempt, rule.look_at(this->batch().size())) {
      std::optional<Stencil<T>> chords =
          seeks_jumps || attempt > 0 ? std::nullopt : coloured_stencil(this->batch(), this->set(), model);
      if (!chords) chords = rule.stencil(seeks_jumps);
      saw_jumps_ = saw_jumps_ || rule.saw_steps() || rule.saw_jumps();
      if ((stepped_ = rule.is_on_staircase() && may_cut_)) return;
      this->history().kind =
          chords->has_long_chords() ? JacobianKind::long_chords : JacobianKind::short_chords;
      this->measure(measured, *chords, count, aim);
      if (!measured.finite()) continue;
      too_rough_ = may_grow_ && !is_smooth() && this->squared_error(measured) > most_error * most_error;
      // Steps cost little beside the secant, so a rough one still leads the way for more samples.
      if (too_rough_ &&
          (phase_ == Phase::search || this->squared_error(measured) > 4 * most_error * most_error))
        this->give_up();
      if (rule.saw_steps() && !is_smooth())
        this->history().steps.probe(this->batch(), *chords, measured, model.count,
                                    this->ramps_at(model.point));
      break;
    }
    model = std::move(measured);
  }

  /// From near the solution, with a secant that is good enough for the intervals.
  SVIP_COLD bool finish(LinearModel<T>& model) {
    constexpr std::int64_t most_surveyed = 1024;
    constexpr int rounds = 4;
    constexpr int few_steps = 6;  // with jumps: a secant that needs more was taken too far away
    constexpr T nearby = T{2.5};  // standard errors, for long chords
    phase_ = Phase::solution;
    this->history().steps = MeanSteps<T>(this->set().dimension());
    for (int round = 0; round < rounds; ++round) {
      measure_solution(model, round == 0 ? most_surveyed : 0);
      if (stepped_ || !model.finite()) return false;
      const bool converged = this->newton(model, 1, is_smooth() ? this->patience : few_steps);
      if (too_rough_) return false;
      if (!converged) {
        if (!may_jump() && this->rule_for(model, model.count, Care::solution).survey(most_surveyed).jumps)
          saw_jumps_ = true;
        if (is_smooth() || hands_over()) return false;
      } else if (const T moved = distances(model, model.point - this->history().anchor.point, five_digits)[1];
                 moved < (is_smooth() ? 1 : nearby) || moved == infinity<T>) {
        return !stepped_;
      }
    }
    return false;
  }

  /// A secant that is far from orthogonal in its own frame was taken along the wrong axes, so it is taken
  /// once more. While F seems smooth, `surveyed` samples are searched for jumps.
  SVIP_COLD void measure_solution(LinearModel<T>& model, std::int64_t surveyed) {
    for (const bool again : {false, true}) {
      ChordRule<T> rule = this->rule_for(model, model.count, Care::solution);
      const bool jumps = may_jump() || (surveyed > 0 && !again && rule.survey(surveyed).jumps);
      const Frame<T> frame = rule.frame();
      fit_and_measure(model, rule, jumps,
                      (std::max<std::int64_t>)(fewest(), jumps ? 4 * block_length : model.count / 4),
                      this->last_error);
      if (stepped_ || too_rough_ || !model.finite() || frame.suits(model.jacobian)) break;
    }
  }

  [[nodiscard]] bool hands_over() const override { return may_jump() && may_cut_; }

  /// The last chords may have been short only because they stopped before a step, or lay where F is flat.
  [[nodiscard]] bool may_jump() const { return !is_smooth() || saw_jumps_; }

  void start_afresh(LinearModel<T>& model, bool jumps) override {
    model.jacobian.setZero();
    this->history().kind = jumps ? JacobianKind::long_chords : JacobianKind::short_chords;
    least_ = fewest();
    saw_jumps_ = saw_jumps_ || jumps;
    this->history().anchor = {};
    renew(model, false);
  }

  /// A secant that fails where it was taken may have missed rare slopes, so it takes more samples.
  bool renew(LinearModel<T>& model, bool better) {
    const LinearModel<T>& anchor = this->history().anchor;
    const bool here = anchor.count == model.count && anchor.point == model.point;
    LinearModel<T> renewed = model;
    if (phase_ == Phase::solution) {
      if (here || better || stepped_ || !is_smooth()) return false;
      measure_solution(renewed, 0);
    } else {
      if (better ? model.differenced >= model.count : here) return false;
      if (better) least_ = 4 * model.differenced;
      const bool far = !may_jump() && !is_near_ && (model.value.array().abs() > model.noise().array()).any();
      ChordRule<T> rule = this->rule_for(model, model.count, far ? Care::far : Care::search);
      const std::int64_t count = (std::max)(least_, fewest());
      fit_and_measure(renewed, rule, may_jump(), count, this->search_error);
      // Short chords that have taken all samples may have met jumps.
      if (is_smooth() && renewed.differenced == model.count && count < model.count &&
          rule.survey(block_length).jumps)
        fit_and_measure(renewed, rule, true, count, this->search_error);
    }
    if (renewed.finite() || model.differenced == 0) model = std::move(renewed);
    return model.finite();
  }

  /// The root mean square of a step, in standard errors: alone, and plus this part of x. A variable on a
  /// bound has the error that it would have alone.
  [[nodiscard]] std::array<T, 2> distances(const LinearModel<T>& model, Vec<T> step, T rounding) const {
    const Findings<T> found = this->own_face(model);
    if (!found.usable()) return {infinity<T>, infinity<T>};
    if (found.null_directions.size() > 0)
      step = orthogonal_part(orthogonalise(found.null_directions).range, step);
    const Vec<T> errors = row_norms(found.own_face().factor);
    const Vec<T> freedom = row_norms(found.own_face().sensitivity);
    const Vec<T> own = model.errors();
    const Vec<T> scale = natural_scale(model.jacobian, this->set());
    const T zero = T{1e-4} * model.point.cwiseQuotient(scale).norm();  // the size of a variable that has none
    std::array<T, 2> sums{};
    T moving = 0;
    for (Index j = 0; j < step.size(); ++j) {
      const T slope = std::abs(model.jacobian(j, j));
      const T error = freedom(j) == 0 && slope > 0 ? own(j) / slope : errors(j);
      const T size = std::abs(model.point(j)) + scale(j) * zero;
      moving += step(j) != 0 ? 1 : 0;
      if (step(j) == 0) continue;
      sums[0] += std::pow(step(j) / (error + point_rounding(this->batch().precision()) * size), 2);
      sums[1] += std::pow(step(j) / (error + rounding * size), 2);
    }
    // A poor secant may give huge errors, beside which any step is short, so the change of f counts too.
    const Vec<T> change = (own.array() > solver_rounding(this->batch().precision()) * model.terms().array())
                              .select(times(model.jacobian, step).cwiseQuotient(own), 0);
    const T least = change.cwiseAbs().maxCoeff() / 2;
    for (T& sum : sums) sum = (std::max)(std::sqrt(sum / (std::max)(moving, T{1})), least);
    return sums;
  }

  /// The samples' mean is a staircase if they jump, so its steps need not shrink below a standard error.
  RoughSlopes<T> rough_slopes() override {
    constexpr T jitter = 1;
    return {[this](LinearModel<T>& model, bool better) { return renew(model, better); },
            [this](const LinearModel<T>& model, const Vec<T>& step, bool damped) {
              if (damped) return Resolution{false, false, !is_smooth()};
              const auto [exact, rounded] = distances(model, step, five_digits);
              // The model's own solution takes the last step, and leaves only a tenth of it.
              const T tolerance = (is_smooth() ? T{0.125} : T{0.4}) * (phase_ == Phase::search ? 4 : 1);
              return Resolution{rounded < tolerance + (is_smooth() ? 0 : jitter), exact < tolerance,
                                !is_smooth()};
            }};
  }

  Phase phase_ = Phase::solution;
  bool is_near_ = false;
  bool may_grow_ = false;
  bool may_cut_ = false;
  bool saw_jumps_ = false;
  bool too_rough_ = false;  // so that more samples must be held
  bool stepped_ = false;    // whether the solution lies on a staircase
  std::int64_t least_ = 0;  // samples in a secant of the search
};

}  // namespace svip::detail
