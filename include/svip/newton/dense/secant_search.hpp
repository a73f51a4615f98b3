// The search for the held samples' solution with secants: when to take a new one, on how many samples, and
// when to hand over to cutting planes.
#pragma once

#include <svip/differences/ridges.hpp>
#include <svip/newton/dense/secants.hpp>
#include <svip/run/failure.hpp>

namespace svip::detail {

template <class T>
class SecantSearch final : public Secants<T> {
 public:
  using Secants<T>::Secants;
  using Secants<T>::is_smooth;

  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    const LinearModel<T> start = model;
    may_grow_ = effort.may_grow;
    is_near_ = effort.is_near;
    has_returned_ = effort.returns > 0;
    const bool solved = solves(model, effort);
    if (effort.is_last && model.finite() && ends_on_ridge(model, solved)) stepped_ = saw_jumps_ = true;
    // The last secant may be that of a step that was not taken.
    if (LinearModel<T>& anchor = this->history().anchor;
        anchor.count > 0 && anchor.jacobian != model.jacobian)
      anchor = model;
    Findings<T> found = this->own_face(model, solved);
    if (too_rough_) return found.mark_failed(Status::too_few_samples, ""), found;
    if (!model.finite() || !may_jump()) return found;
    // Among many variables cuts give no intervals, so they are the last resort.
    const bool is_lost = effort.is_last && (stepped_ || (!found.usable() && !may_grow_));
    if (!is_small() && !(is_lost && this->set().dimension() <= most_cut_variables(effort.minimises))) {
      if (stepped_ && effort.is_last && !may_grow_) throw staircase_failure(effort.minimises);
      if (stepped_) found.mark_failed(Status::no_solution, "");
      return found;
    }
    if (!stepped_ && found.usable() && (!effort.is_last || is_borne_out(model, found))) return found;
    if (!stepped_) model = start;
    this->history().kind = JacobianKind::none;
    return std::nullopt;
  }

 private:
  /// Beyond this, Newton's steps would mostly follow the secant's noise.
  static constexpr T most_error = T{0.3};

  [[nodiscard]] std::int64_t fewest() const { return fewest_differenced(this->set().dimension()); }
  /// Cuts then give intervals too.
  [[nodiscard]] bool is_small() const { return this->set().dimension() <= most_stepped_variables; }
  /// The last chords may have been short only because they stopped before a step, or lay where F is flat.
  [[nodiscard]] bool may_jump() const { return !is_smooth() || saw_jumps_; }
  [[nodiscard]] bool hands_over() const override { return may_jump() && is_small(); }

  /// A search that fails may have stalled a few ramps short of one.
  bool ends_on_ridge(const LinearModel<T>& model, bool solved) {
    constexpr std::uint64_t most_looks = 8;  // which reach eight times as far as the first
    const Vec<T> ramps = this->ramps_at(model.point);
    for (std::uint64_t look = 0; ramps.size() > 0 && look < (solved ? 1 : most_looks); ++look)
      if (is_on_ridge(this->batch(), this->set(), model, ramps, look)) return true;
    return false;
  }

  bool solves(LinearModel<T>& model, const Effort& effort) {
    // Long chords reach over the way from the last share's solution to this one's.
    const bool near = effort.is_last && !is_smooth() && (model.differenced > 0 || effort.returns > 0);
    care_ = Care::search;
    if (near ? model.differenced == 0 : !effort.is_near && model.differenced > 0) renew(model);
    if (too_rough_) return false;
    if (!near) {
      const auto bearing = model.differenced > 0 ? std::nullopt : std::optional(this->bearing_at(model));
      if (!this->search(model, effort, bearing)) {
        saw_jumps_ = saw_jumps_ || (bearing && bearing->jumps);
        return false;
      }
    }
    return !effort.is_last || finish(model);
  }

  /// From near the solution, with a secant that is good enough for the intervals.
  SVIP_COLD bool finish(LinearModel<T>& model) {
    constexpr int rounds = 4;
    care_ = Care::solution;
    this->history().steps = MeanSteps<T>(model.point.size(), model.point.size());
    survey(model);
    for (int round = 0; round < rounds; ++round) {
      // Short chords along the wrong axes have a bias that their error does not show.
      if (const Frame<T> frame = take_secant(model);
          is_smooth() && !stepped_ && model.finite() && !frame.suits(model.jacobian))
        take_secant(model);
      if ((stepped_ && is_small()) || !model.finite()) return false;
      const bool converged = this->newton(model, 1, this->patience);
      if (too_rough_) return false;
      if (converged && is_near_anchor(model)) return true;
      if (!converged && (survey(model), is_smooth() || hands_over())) return false;
    }
    return false;
  }

  /// Looks for jumps that are too rare for a pilot.
  void survey(const LinearModel<T>& model) {
    constexpr std::int64_t most = 1024;
    if (may_jump()) return;
    // A differenced loss costs 2n calls for each value.
    const std::int64_t samples = this->history().loss_scales.size() > 0
                                     ? std::clamp(model.count / 3, fewest(), (std::max)(most, fewest()))
                                     : most;
    saw_jumps_ = this->rule_for(model, model.count, Care::solution).survey(samples).jumps;
    pilot_ = saw_jumps_ ? samples : 0;
  }

  /// Fits chords by the rule, measures them, and returns their frame. If F is not finite on one, all samples
  /// have a say in their length.
  SVIP_COLD Frame<T> take_secant(LinearModel<T>& model) {
    constexpr int attempts = 3;
    const bool last = care_ == Care::solution;
    const bool jumps = may_jump();
    const bool far = !last && !jumps && !is_near_ && (each(model.value).abs() > model.noise()).any();
    // Near the solution, a secant that must be renewed has failed for its own error. The same samples would
    // repeat that.
    least_count_ = far || (jumps && !is_near_)
                       ? 0
                       : std::clamp(2 * least_count_, fewest(), (std::max)(fewest(), model.count));
    const std::int64_t count = (std::max<std::int64_t>)({fewest(), least_count_,
                                                         !last   ? 0
                                                         : jumps ? 4 * block_length
                                                                 : model.count / 4});
    ChordRule<T> rule = this->rule_for(model, model.count, far ? Care::far : care_);
    rule.look_at(std::exchange(pilot_, 0));
    if (is_small() && (last || !has_returned_)) rule.stop_on_staircase();
    LinearModel<T> measured = model;
    for (int attempt = 0; attempt < attempts; ++attempt, rule.look_at(this->batch().size())) {
      std::optional<Stencil<T>> chords =
          jumps || attempt > 0 ? std::nullopt : coloured_stencil(this->batch(), this->set(), model);
      if (!chords) chords = rule.stencil(jumps);
      saw_jumps_ = saw_jumps_ || rule.saw_steps() || rule.saw_jumps();
      stepped_ = rule.is_on_staircase();
      if (stepped_ && is_small()) return this->give_up(), rule.frame();
      this->history().kind =
          chords->has_long_chords() ? JacobianKind::long_chords : JacobianKind::short_chords;
      this->measure(measured, *chords, count, last ? this->last_error : this->search_error, far);
      if (!measured.finite()) continue;
      const T error = may_grow_ && !is_smooth() ? std::sqrt(this->squared_error(measured)) : T{0};
      too_rough_ = error > most_error;
      // Steps cost little beside the last secant, so a rough one still leads the way for more samples.
      if (error > (last ? 2 : 1) * most_error) this->give_up();
      if (rule.saw_steps() && !is_smooth())
        this->history().steps.probe(this->batch(), *chords, measured, model.count,
                                    this->ramps_at(model.point));
      stepped_ = stepped_ && this->history().steps.is_coarse();
      break;
    }
    const Frame<T> frame = rule.frame();
    model = std::move(measured);
    return frame;
  }

  void start_afresh(LinearModel<T>& model, bool jumps) override {
    model.jacobian.setZero();
    this->history().kind = jumps ? JacobianKind::long_chords : JacobianKind::short_chords;
    saw_jumps_ = saw_jumps_ || jumps;
    this->history().anchor = {};
    renew(model);
  }

  /// Unless the last secant was taken here, or has long chords about the solution.
  bool renew(LinearModel<T>& model) {
    const LinearModel<T>& anchor = this->history().anchor;
    if ((care_ == Care::solution && (!is_smooth() || stepped_)) ||
        (anchor.count == model.count && anchor.point == model.point))
      return false;
    LinearModel<T> renewed = model;
    take_secant(renewed);
    if (renewed.finite() || model.differenced == 0) model = std::move(renewed);
    return model.finite();
  }

  /// Whether a new secant would differ from the last by less than their own error.
  [[nodiscard]] bool is_near_anchor(const LinearModel<T>& model) const {
    constexpr T along_long_chords = T{2.5};  // standard errors, for a secant that is good to `last_error`
    const T roughness = (std::max)(std::sqrt(this->squared_error(model)) / this->last_error, T{1});
    const T moved = this->distances(model, model.point - this->history().anchor.point)[1];
    return moved < (is_smooth() ? 1 : along_long_chords * roughness) || moved == infinity<T>;
  }

  /// Whether F is in balance at the model's own solution, unless that is the point itself.
  bool is_borne_out(const LinearModel<T>& model, const Findings<T>& found) {
    return (found.ok() &&
            this->distances(model, found.estimate - model.point)[0] < this->settled_with_jumps) ||
           agrees_at(this->batch(), model, found.estimate, this->history().steps.slack());
  }

  RoughSlopes<T> rough_slopes() override {
    return {[this](LinearModel<T>& model) { return renew(model); },
            [this](const LinearModel<T>& model, const Vec<T>& step, bool damped) {
              return this->resolution(model, step, damped, care_ == Care::search ? 4 : 1);
            }};
  }

  Care care_ = Care::solution;
  std::int64_t pilot_ = 0;        // the samples that the next chords need to meet a jump
  std::int64_t least_count_ = 0;  // of the samples in the last secant on the way
  bool is_near_ = false;
  bool may_grow_ = false;
  bool has_returned_ = false;  // from cutting planes
  bool saw_jumps_ = false;
  bool too_rough_ = false;  // so that more samples must be held
  bool stepped_ = false;    // whether the solution lies on a staircase
};

}  // namespace svip::detail
