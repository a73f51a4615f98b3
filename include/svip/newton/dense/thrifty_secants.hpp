// Secants for a run that can pay for few held samples. Their solution is then only a start, and each stage is
// a Newton step on fresh samples, of which as many are differenced as make the intervals narrowest.
#pragma once

#include <svip/newton/dense/reserve.hpp>
#include <svip/newton/dense/secants.hpp>
#include <svip/newton/dense/thrifty_start.hpp>
#include <svip/newton/dense/thrifty_steps.hpp>

namespace svip::detail {

template <class T>
class ThriftySecants final : public Secants<T> {
  using Secants<T>::history;
  using Secants<T>::set;

 public:
  using Secants<T>::is_smooth;

  /// The run must outlive this.
  explicit ThriftySecants(DenseRun<T>& run)
      : Secants<T>(run.batch, run.problem.set, run.state.history), run_(&run), chords_(run), start_(run) {}

  [[nodiscard]] Vec<T> approached() const override { return start_.best(); }

  /// The held samples are solved only if they clearly reject the point where SDA led.
  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    bool jumps_are_small = false;
    const auto fit = [&](const LinearModel<T>& guide) {
      jumps_are_small = chords_.fit(guide, Care::search, true);
    };
    const bool was_near = chords_.are_fitted();
    const bool was_led = !was_near && start_.approach(model);
    fit(was_led ? start_.with_its_noise(model) : model);
    if (was_led && !is_smooth() && !jumps_are_small) start_.polish(model, chords_, fit);
    const bool jumped = !is_smooth();
    if (jumped) probe_steps(model);
    if (!take_secant(model)) throw not_finite_nearby(this->batch().size());
    bool arrived = was_near || was_led;
    if ((is_smooth() || (jumps_are_small && !history().steps.seen())) && !is_balanced(model)) {
      arrived = this->solve_from(model, effort) || (arrived && !is_smooth());
      if (arrived) fit(model), arrived = take_secant(model);
      if (!jumped && !is_smooth()) probe_steps(model);
    }
    if (effort.returns == 0 && needs_cuts(model)) {
      history().kind = JacobianKind::none;
      return std::nullopt;
    }
    // Fresh samples mend a secant that is singular by chance.
    return verdict<T>(arrived ? Status::ok : Status::no_solution);
  }

  /// With m samples differenced at a price c each, and B values of F in all, the squared width goes as
  /// (1 + a ρ / m) / (B − c m) for a roughness ρ. That is least near m = √(a ρ B / c).
  SVIP_COLD std::optional<DifferencePlan<T>> plan(const LinearModel<T>& model, std::int64_t drawn,
                                                  std::int64_t count) override {
    constexpr T penalty = 8;  // a: from Student's quantile, and from carrying the samples to the estimate
    constexpr T unknown_roughness = 10;
    constexpr T least_with_jumps = 4;    // which a few samples may not show
    constexpr T least_effort = T{0.05};  // the values of F for differences, for each sample
    constexpr T most_effort = 2;
    // The steps need some of them early. With jumps, nothing corrects those for their poor centres.
    const T earliness = is_smooth() ? T{0.5} : T{0.75};
    std::optional<DifferencePlan<T>> plan = Secants<T>::plan(model, drawn, count);
    if (!plan) return plan;
    const Roughness<T>& seen = history().roughness;
    const T roughness =
        seen.known() ? (std::max)(seen.worst(), is_smooth() ? T{0} : least_with_jumps) : unknown_roughness;
    const auto price = static_cast<T>((is_smooth() ? 1 : 2) * std::ssize(plan->stencil.chords()) + 1);
    const T values = static_cast<T>(run_->budget.total()) / static_cast<T>(run_->value_calls());
    const auto samples = static_cast<T>(run_->expected_samples());
    const T unspent = values / 2 - samples;  // if the samples are limited too
    const T best = (std::max)(std::sqrt(penalty * roughness * values / price), unspent / price);
    const T progress = (std::min)(static_cast<T>(drawn - run_->tally.spare + count) / samples, T{1});
    const T due = best * std::pow(progress, earliness) - static_cast<T>(model.differenced);
    const T effort = std::clamp(due * price / static_cast<T>(count), least_effort,
                                (std::max)(most_effort, unspent / samples));
    plan->share = (std::min)(plan->share, effort / price);
    plan->keeps_batches = true;
    return plan;
  }

  /// A face from the first secants would misjudge all later ones, so their error is measured anew on all.
  /// Likewise, only all of them show which directions are free.
  SVIP_COLD void absorb(Models<T>& models, const SecantBatches<T>& batches) override {
    const LinearModel<T>& model = models.all;
    Stencil<T> stencil = chords_.at(model.point);
    // Of a constant F there is nothing to mend, and only rounding to add.
    if (const Mat<T> changes = product(model.jacobian, stencil.steps());
        (each(row_norms(changes)) > solver_rounding<T>() * model.terms()).any())
      stencil.ignore_free_directions(changes);
    if (stencil.ignores_directions()) {
      for (LinearModel<T>* part : {&history().anchor, &models.held, &models.streamed})
        part->jacobian = stencil.jacobian(product(part->jacobian, stencil.steps()));
      models.all = models.held.merged(models.streamed);
    }
    history().batches.merge(batches);
    if (const Candidate<T> face = this->freest_face(model, FaceSearch::brief);
        face.factor.size() > 0 && history().batches.size() > 0)
      history().roughness = history().batches.roughness(model.jacobian, face, second_order(!is_smooth()));
  }

  /// Samples that prove to have been taken far away only steer. With jumps so do the first ones, since the
  /// held samples cannot show how those bend. Their secants still count, by half.
  SVIP_COLD bool recentre(Models<T>& models) override {
    constexpr std::int64_t converging_passes = 10;  // that Newton's method takes if F bends
    const Vec<T> from = models.mean_point();
    const Vec<T> anchored = history().anchor.point;
    const bool was_smooth = is_smooth();
    const bool converges = was_smooth && is_precise(models.all) &&
                           free_calls() > converging_passes * this->batch().size() * run_->value_calls();
    if (!(converges ? Secants<T>::recentre(models) : step(models)) || !models.held.finite()) return false;
    const bool far = is_far(models.all, models.held.point - from);
    const bool shortened = !was_smooth && !history().steps.seen() && chords_.shorten(models.all);
    if (!shortened) refit(models, far || (converges && history().anchor.point != anchored));
    const bool began_to_jump = was_smooth && !is_smooth();
    const bool only_steered = !was_smooth && (far || is_steering());
    if (began_to_jump || shortened) {
      if (!take_secant(models.held)) return false;
      models.streamed.differenced = 0;
    } else if (only_steered) {
      models.held.jacobian = models.all.jacobian;
      models.held.differenced = models.all.differenced / 2 + 1;
      history().anchor = models.held;
    }
    if (began_to_jump) probe_steps(models.held);
    if (far || began_to_jump || only_steered) models.streamed = {};
    models.all = models.held.merged(models.streamed);
    return true;
  }

  /// An entry whose secants differ between the samples has noise, though none may show it at the centre.
  SVIP_COLD void qualify(Findings<T>& found, const LinearModel<T>& model) const override {
    constexpr T uneven = T{0.1};  // of the slope: far above rounding, and below what any jumps give
    Secants<T>::qualify(found, model);
    if (is_smooth() || !found.usable()) return;
    const Mat<T> variances = history().batches.variances(std::identity(), run_->dimension(), 1);
    if ((each(model.noise()) <= solver_rounding(run_->precision()) * model.terms() &&
         each(row_norms(variances)).sqrt() > uneven * row_norms(model.jacobian) &&
         each(column_norms(found.own_face().sensitivity)) > 0)
            .any())
      found.mark_failed(Status::too_few_samples,
                        "no sample has shown the rare event that makes the noise of F at the estimate.");
  }

 private:
  /// About the most that it takes to fit long chords, or to probe them for steps.
  [[nodiscard]] std::int64_t fitting_price() const {
    constexpr std::int64_t halving_values = 250;
    return (halving_values + 2 * this->batch().size()) * run_->dimension() * run_->value_calls();
  }

  /// Whether that is so small a part of the calls that each stage may do it.
  [[nodiscard]] bool may_probe() const override {
    constexpr std::int64_t parts = 50;
    return !history().steps.seen() && parts * fitting_price() <= run_->budget.total();
  }

  /// Those that are not needed for the check, which is worth more than a better centre.
  [[nodiscard]] std::int64_t free_calls() const { return run_->calls_left() - calls_to_conclude(*run_); }

  [[nodiscard]] bool may_renew() const override {
    return history().anchor.differenced * run_->dimension() * run_->value_calls() <= free_calls();
  }

  /// Most differences are of fresh samples near the centre, unless that has moved on and the calls did not
  /// pay for the slope to follow.
  [[nodiscard]] const LinearModel<T>& origin_of_slope(const LinearModel<T>& model) const override {
    return this->anchor_serves(run_->state.models.held) ? model : history().anchor;
  }

  /// Whether Newton's steps may follow the secant as it is.
  [[nodiscard]] bool is_precise(const LinearModel<T>& model) const {
    constexpr T most_error = T{0.25};
    return this->carrying_error(model) < most_error;
  }

  /// A change of the slope is not worth a secant while the slope's own error is larger.
  [[nodiscard]] T tolerated_error() const override {
    constexpr T most = T{0.5};
    return std::clamp(this->carrying_error(run_->state.models.all), Secants<T>::tolerated_error(), most);
  }

  /// Until there are enough samples for the centre to be near, but never more than a small part of them.
  [[nodiscard]] bool is_steering() const {
    constexpr std::int64_t parts = 12;
    constexpr std::int64_t enough = 10;     // times those of a small secant
    constexpr std::int64_t last_parts = 3;  // of the calls: with less left, too few samples would follow
    return last_parts * run_->calls_left() > run_->budget.total() &&
           run_->tally.drawn - run_->tally.spare <=
               (std::min)(run_->expected_samples() / parts, enough * fewest_differenced(run_->dimension()));
  }

  /// A secant of jumps holds within its chords, however small the noise.
  [[nodiscard]] bool is_far(const LinearModel<T>& model, const Vec<T>& way) const {
    constexpr T too_far = 6;  // standard errors; a stage usually lies one or two away
    const T distance = this->distances(model, way)[1];
    return distance > too_far && distance < infinity<T> && (is_smooth() || chords_.measure(way).norm() > 1);
  }

  /// Whether the held samples' solution lies within their noise of the point, or that of SDA's mini-batches.
  [[nodiscard]] bool is_balanced(const LinearModel<T>& model) const {
    constexpr T chance = 4;  // standard errors
    const Findings<T> found = this->own_face(model);
    if (found.usable()) return this->distances(model, found.estimate - model.point)[1] <= chance;
    const Vec<T> scale = natural_scale(model.jacobian, set());
    const Vec<T> pushed =
        NearestPoint<T>(set(), scale)(model.point - each(scale).square().times(model.value));
    return each(model.point - pushed).over(scale).norm() <= chance * each(model.errors()).times(scale).norm();
  }

  /// Steps take cuts if those are paid for. Otherwise they widen the intervals.
  SVIP_COLD bool needs_cuts(const LinearModel<T>& model) {
    const Vec<T> ramps = this->ramps_at(model.point);
    if (ramps.size() > 0 && is_on_ridge(this->batch(), set(), model, ramps, 0)) {
      if (!run_->may_cut()) throw staircase_failure(true);
      return true;
    }
    return history().steps.seen() && run_->may_cut() && run_->calls_left() >= run_->calls_for_cuts();
  }

  /// Moves the centre by one step, which with jumps stays about within the chords.
  SVIP_COLD bool step(Models<T>& models) {
    constexpr T half_chords = T{1.5};
    const Vec<T> x = models.mean_point();
    const Mat<T> slopes = is_precise(models.all) ? models.all.jacobian : chords_.steadied(models.all);
    const std::optional<Vec<T>> centre = AffineVi<T>(slopes, models.all.at(x), x, set()).solve();
    if (!centre) return false;
    if (is_smooth()) {
      models.all = this->follow(Models<T>(models), *centre, models);
    } else {
      const T length = each(chords_.measure(*centre - x)).largest() / half_chords;
      models.held = this->linearise(length > 1 ? Vec<T>(x + (*centre - x) / length) : *centre);
    }
    return true;
  }

  /// Fits the chords at the new centre if that is cheap, or needed.
  SVIP_COLD void refit(const Models<T>& models, bool has_changed) {
    constexpr std::int64_t routine_margin = 6;  // times the price, which must be left for it to be of use
    LinearModel<T> guide = models.held;
    guide.scatter = models.all.scatter * (static_cast<T>(guide.count) / static_cast<T>(models.all.count));
    guide.jacobian = is_smooth() ? models.all.jacobian : chords_.steadied(models.all);
    if (history().steps.seen() || (may_probe() ? routine_margin : 1) * fitting_price() > free_calls() ||
        !(may_probe() || has_changed || !chords_.suit(guide.jacobian)))
      return;
    chords_.fit(guide, Care::search, may_probe() || !is_smooth());
  }

  /// On the held samples. Returns whether it is finite.
  SVIP_COLD bool take_secant(LinearModel<T>& model) {
    LinearModel<T> measured = model;
    history().batches = this->measure(measured, chords_.at(model.point), model.count, this->last_error);
    if (measured.finite()) model = measured;
    return measured.finite();
  }

  void probe_steps(const LinearModel<T>& model) { ThriftySteps<T>(*run_).seek(model.point); }

  Stencil<T> stencil_for(const LinearModel<T>& guide, std::int64_t /*samples*/) override {
    return chords_.at(guide.point);
  }

  RoughSlopes<T> rough_slopes() override {
    constexpr T loosely = 8;  // in the warm-up, which need only come within a standard error
    return {[this](LinearModel<T>& model) {
              if (history().anchor.point == model.point) return false;
              if (is_smooth()) chords_.fit(model, Care::far, false);
              return take_secant(model);
            },
            [this](const LinearModel<T>& model, const Vec<T>& step, bool damped) {
              return this->resolution(model, step, damped, run_->tally.drawn == 0 ? loosely : 1);
            }};
  }

  DenseRun<T>* run_;
  KeptChords<T> chords_;
  ThriftyStart<T> start_;
};

}  // namespace svip::detail
