// Secants for a run that can pay for few held samples. SDA leads near the solution, and each stage is then one
// Newton step on fresh samples. Chords are fitted seldom, and as many samples are differenced as make the
// intervals narrowest.
#pragma once

#include <svip/differences/loss_scales.hpp>
#include <svip/newton/dense/secants.hpp>

namespace svip::detail {

template <class T>
class ThriftySecants final : public Secants<T> {
  using Secants<T>::history;
  using Secants<T>::set;

 public:
  using Secants<T>::is_smooth;

  /// The run must outlive this.
  explicit ThriftySecants(DenseRun<T>& run)
      : Secants<T>(run.batch, run.problem.set, run.state.history), run_(&run) {}

  /// The held samples are solved only if they clearly reject the point where SDA led.
  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    const bool is_first = history().chord_axes.size() == 0;
    bool arrived = !is_first || approach(model, effort);
    fit(model, Care::search, true);
    if (is_first && arrived && !is_smooth()) polish(model);
    if (!take_secant(model)) return verdict<T>(Status::no_solution);
    if (is_smooth() && !is_balanced(model)) {
      arrived = this->solve_from(model, effort);
      if (arrived) arrived = (fit(model, Care::search, true), take_secant(model));
    }
    const Vec<T> ramps = this->ramps_at(model.point);
    const bool on_ridge = ramps.size() > 0 && is_on_ridge(this->batch(), set(), model, ramps, 0);
    const bool prefers_cuts = on_staircase_ && affords_cuts();
    if (saw_steps_ && !prefers_cuts) probe_steps(model);
    if (effort.returns == 0 && run_->may_cut() && (prefers_cuts || on_ridge || history().steps.is_coarse())) {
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
    constexpr T least_effort = T{0.05};  // the values of F for differences, for each sample
    constexpr T most_effort = 2;
    std::optional<DifferencePlan<T>> plan = Secants<T>::plan(model, drawn, count);
    constexpr T least_with_jumps = 4;  // which a few samples may not show
    const T roughness = history().roughness.known() ? (std::max)(history().roughness.worst(), is_smooth() ? T{0} : least_with_jumps) : unknown_roughness;
    const auto price = static_cast<T>((is_smooth() ? 1 : 2) * std::ssize(plan->stencil.chords()) + 1);
    const auto values = static_cast<T>(run_->budget.total() / run_->value_calls());
    const auto samples = static_cast<T>(expected_samples());
    const T unspent = (values - 2 * samples) / 2;  // if the samples are limited too
    const T best = (std::max)(std::sqrt(penalty * roughness * values / price), unspent / price);
    // The steps need some early. With jumps, nothing corrects those for their poor centres.
    const T due = best * std::pow((std::min)(static_cast<T>(drawn - run_->tally.spare + count) / samples, T{1}), is_smooth() ? T{0.5} : T{0.75}) - static_cast<T>(model.differenced);
    const T effort = std::clamp(due * price / static_cast<T>(count), least_effort, (std::max)(most_effort, unspent / samples));
    plan->share = (std::min)(plan->share, effort / price);
    plan->keeps_batches = true;
    return plan;
  }

  /// A face from the first secants would misjudge all later ones, so their error is measured anew on all.
  /// Likewise, only all of them show which directions are free.
  SVIP_COLD void absorb(Models<T>& models, const SecantBatches<T>& batches) override {
    const LinearModel<T>& model = models.all;
    Stencil<T> chords = stencil_for(model, 0);
    chords.ignore_free_directions(product(model.jacobian, chords.steps()));
    if (chords.ignores_directions()) {
      for (LinearModel<T>* part : {&history().anchor, &models.held, &models.streamed})
        part->jacobian = chords.jacobian(product(part->jacobian, chords.steps()));
      models.all = models.held.merged(models.streamed);
    }
    history().batches.merge(batches);
    if (const Candidate<T> face = this->freest_face(model, FaceSearch::brief);
        face.factor.size() > 0 && history().batches.size() > 0)
      history().roughness = history().batches.roughness(model.jacobian, face, second_order(!is_smooth()));
  }

  /// Samples that prove to have been taken far away only steer. With jumps so do the first ones, since the held
  /// samples cannot show how those bend.
  SVIP_COLD bool recentre(Models<T>& models) override {
    constexpr T too_far = 6;  // standard errors; a stage usually lies one or two away
    const Vec<T> from = models.mean_point();
    const Vec<T> anchored = history().anchor.point;
    const bool was_smooth = is_smooth();
    const bool is_precise = was_smooth && this->carrying_error(models.all) < precise;
    if (!(is_precise ? Secants<T>::recentre(models) : step(models)) || !models.held.finite()) return false;
    const T distance = this->distances(models.all, models.held.point - from)[1];
    const bool far = distance > too_far && distance < infinity<T>;
    LinearModel<T> guide = models.held;
    guide.jacobian = was_smooth ? models.all.jacobian : steadied(models.all);
    refit(guide, far || (is_precise && history().anchor.point != anchored));
    if (was_smooth != is_smooth() && !take_secant(models.held)) return false;
    if (!was_smooth && (far || is_steering())) {
      std::tie(guide.jacobian, guide.differenced) = std::pair(models.all.jacobian, models.all.differenced / 2 + 1);
      history().anchor = models.held = guide;
    }
    if (far || was_smooth != is_smooth() || (!was_smooth && is_steering())) models.streamed = {};
    models.all = models.held.merged(models.streamed);
    return true;
  }

 private:
  /// For each variable: about the values of F that it takes to fit a long chord, or to probe it for steps.
  static constexpr std::int64_t fitting_values = 250;
  /// The error of a secant up to which Newton's steps may follow it.
  static constexpr T precise = T{0.25};

  /// Long chords are sized for so many samples, since few are differenced.
  [[nodiscard]] std::int64_t chord_samples() const { return (std::max<std::int64_t>)(500, expected_samples() / 8); }

  /// The bias of a long chord moves the estimate, since the samples lie a few standard errors off. Among few
  /// variables a shorter one still meets enough jumps.
  [[nodiscard]] T trim() const { return std::clamp(std::sqrt(static_cast<T>(run_->dimension()) / 10), T{0.65}, T{1}); }

  [[nodiscard]] std::int64_t expected_samples() const {
    return (std::min)(run_->request.samples, run_->budget.total() / run_->value_calls() / 2);
  }

  [[nodiscard]] bool affords_cuts() const {
    return run_->calls_left() >= 2 * fewest_differenced(run_->dimension()) * run_->cutting_price();
  }

  [[nodiscard]] std::int64_t fitting_price() const {
    return (fitting_values + 2 * this->batch().size()) * run_->dimension() * run_->value_calls();
  }

  /// What takes no more than so small a part of the calls is done at each stage.
  static constexpr std::int64_t routine_parts = 50;
  [[nodiscard]] bool may_probe() const override { return routine_parts * fitting_price() <= run_->budget.total(); }

  [[nodiscard]] T tolerated_error() const override {
    return std::clamp(this->carrying_error(run_->state.models.all), T{0.05}, T{0.5});
  }

  /// Moves the model to where SDA leads, with the sign of F under which its iterates turn.
  SVIP_COLD bool approach(LinearModel<T>& model, const Effort& effort) {
    constexpr std::int64_t spare_parts = 4;  // of the samples
    const Bearing<T> bearing{model.point.cwiseAbs().cwiseMax(1), 0, 0, false, false,
                             run_->request.samples / spare_parts};
    for (const T sign : {T{1}, T{-1}}) {
      if (sign < 0 && effort.minimises) break;
      const std::optional<Vec<T>> x = this->approach_from(model, bearing, sign);
      run_->tally.spare += this->last_approach().drawn();
      if (x && move_to(model, *x)) return true;
    }
    return false;
  }

  /// Newton's steps with jumps reach only as far as the chords, so SDA goes on with those as its scales.
  SVIP_COLD void polish(LinearModel<T>& model) {
    constexpr std::int64_t parts = 8;  // of the samples
    constexpr std::int64_t per_variable = 200;
    constexpr T stale = T{1.5};  // half chords
    constexpr int most_rounds = 3;
    Approach<T, DenseAlgebra<T>>& sda = this->last_approach();
    const std::int64_t samples = (std::min)(expected_samples() / parts, per_variable * run_->dimension());
    run_->tally.spare -= sda.drawn();
    for (int round = 0; round < most_rounds; ++round) {
      const Vec<T> start = model.point;
      move_to(model, sda.averaged(start, row_norms(stencil_for(model, 0).steps()) / 2, samples));
      const Vec<T> way = times<T>(chord_frame().coordinates, model.point - start);
      if (way.norm() > stale) fit(model, Care::search, true);
      if (way.cwiseAbs().maxCoeff() < 2 * stale || 2 * run_->calls_left() < run_->budget.total()) break;
    }
    run_->tally.spare += sda.drawn();
  }

  /// Unless F is not finite there.
  bool move_to(LinearModel<T>& model, const Vec<T>& x) {
    if (!run_->problem.source.has_map && history().chord_axes.size() == 0)
      run_->use_loss_scales(loss_scales(this->batch(), set(), x, false));
    LinearModel<T> there = this->linearise(x);
    return there.finite() && (model = std::move(there), true);
  }

  /// Whether the held samples' solution lies within their noise of the point, or that of a few of them.
  [[nodiscard]] bool is_balanced(const LinearModel<T>& model) const {
    constexpr T chance = 4;  // standard errors
    const Findings<T> found = this->own_face(model);
    if (found.usable()) return this->distances(model, found.estimate - model.point)[1] <= chance;
    const Vec<T> scale = natural_scale(model.jacobian, set());
    const Vec<T> pushed = NearestPoint<T>(set(), scale)(model.point - scale.cwiseAbs2().cwiseProduct(model.value));
    return Vec<T>(model.point - pushed).cwiseQuotient(scale).norm() <=
           chance * Vec<T>(model.errors().cwiseProduct(scale)).norm();
  }

  /// Until there are enough samples for the centre to be near, but never more than a small part of them.
  [[nodiscard]] bool is_steering() const {
    constexpr std::int64_t parts = 12;
    return run_->tally.drawn - run_->tally.spare <=
           (std::min)(expected_samples() / parts, 10 * fewest_differenced(run_->dimension()));
  }

  /// Moves the centre by one step, which with jumps stays about within the chords.
  SVIP_COLD bool step(Models<T>& models) {
    constexpr T half_chords = T{1.5};
    const Vec<T> x = models.mean_point();
    const Mat<T> slopes = this->carrying_error(models.all) < precise ? models.all.jacobian : steadied(models.all);
    const std::optional<Vec<T>> centre = AffineVi<T>(slopes, models.all.at(x), x, set()).solve();
    if (!centre) return false;
    if (is_smooth()) {
      models.all = this->follow(Models<T>(models), *centre, models);
    } else {
      const T length = times<T>(chord_frame().coordinates, *centre - x).cwiseAbs().maxCoeff() / half_chords;
      models.held = this->linearise(length > 1 ? Vec<T>(x + (*centre - x) / length) : *centre);
    }
    return true;
  }

  /// Newton's step on a secant of few samples would mostly follow its noise. So each entry is shrunk towards
  /// zero by its own error, and the diagonal is raised by that.
  SVIP_COLD Mat<T> steadied(const LinearModel<T>& model) const {
    constexpr T chance = 2;     // variances
    constexpr T flat = T{0.2};  // of the noise: the change over half a chord on which none was seen
    const Frame<T> frame = chord_frame();
    const auto in_frame = [&](const Mat<T>& h) { return inner<T>(frame.axes, product(h, frame.axes)); };
    Mat<T> slopes = in_frame(model.jacobian);
    const Mat<T> variances = history().batches.variances(in_frame, model.differenced);
    const Vec<T> diagonal = slopes.diagonal();
    slopes = (slopes.array().square() > chance * variances.array())
                 .select(slopes - chance * variances.cwiseQuotient(slopes), 0);
    const T sign = falls(model.jacobian, set()) ? -1 : 1;
    const Vec<T> noise = spread(model, frame, true);
    for (Index k = 0; k < noise.size(); ++k) {
      slopes(k, k) = std::copysign(std::hypot(diagonal(k), std::sqrt(variances(k, k))),
                                   diagonal(k) * diagonal(k) > chance * variances(k, k) ? diagonal(k) : sign);
      if (!is_smooth() && slopes.row(k).isZero(0)) slopes(k, k) = sign * flat * noise(k);
    }
    return inner<T>(frame.coordinates, product(slopes, frame.coordinates));
  }

  [[nodiscard]] bool suits(const Mat<T>& jacobian) const {
    return is_smooth() ? chord_frame().suits(jacobian) : chord_frame().suits(jacobian, thrifty_conditioning<T> * T{0.75});
  }

  /// Fits the chords again if that is cheap, or needed.
  SVIP_COLD void refit(const LinearModel<T>& guide, bool has_changed) {
    // Times the price, which is far above that of a fit from a good guide.
    const std::int64_t margin = may_probe() ? 6 : 1;
    if (margin * fitting_price() > run_->calls_left() || !(may_probe() || has_changed || !suits(guide.jacobian))) return;
    fit(guide, Care::search, may_probe() || !is_smooth());
    if (saw_steps_ && !history().steps.seen()) probe_steps(guide);
  }

  /// Once F has been seen to jump, its chords stay long.
  SVIP_COLD void fit(LinearModel<T> guide, Care care, bool seeks_jumps) {
    const T usual_change = trim() * long_change(static_cast<T>(chord_samples())) / 2;  // that the rule expects on half a chord
    const bool first = history().chord_axes.size() == 0;
    // Long chords know their own lengths better than a secant of few samples does.
    if (!first && !is_smooth() && (guide.differenced == 0 || suits(guide.jacobian))) {
      const Frame<T> frame = chord_frame();
      guide.jacobian = inner<T>(frame.coordinates, scaled<T>(usual_change * spread(guide, frame, true), frame.coordinates));
    }
    ChordRule<T> rule = this->rule_for(guide, seeks_jumps ? chord_samples() : (std::max)(chord_samples(), 2 * run_->tally.drawn), care);
    rule.seek_steps();
    std::optional<Stencil<T>> chords = rule.stencil(seeks_jumps);
    if (seeks_jumps && !chords->has_long_chords() && 2 * rule.pilot() <= guide.count && rule.survey(guide.count).jumps) {
      rule.look_at(guide.count);
      chords = rule.stencil(true);
    }
    saw_steps_ = rule.saw_shared_jumps();
    on_staircase_ = rule.is_on_staircase();
    if (!first && !is_smooth() && !chords->has_long_chords()) return;
    history().kind = chords->has_long_chords() ? JacobianKind::long_chords : JacobianKind::short_chords;
    history().chord_axes = (!is_smooth() ? trim() : seeks_jumps ? rule.shortening() : T{1}) * chords->half_chords();
  }

  /// On the held samples. Returns whether it is finite.
  SVIP_COLD bool take_secant(LinearModel<T>& model) {
    LinearModel<T> measured = model;
    history().batches = this->measure(measured, stencil_for(model, 0), model.count, this->last_error);
    if (measured.finite()) model = measured;
    return measured.finite();
  }

  SVIP_COLD void probe_steps(const LinearModel<T>& model) {
    history().steps.probe(this->batch(), stencil_for(model, 0), model, chord_samples(), this->ramps_at(model.point));
  }

  [[nodiscard]] Frame<T> chord_frame() const {
    const Mat<T>& axes = history().chord_axes;
    return axes.isDiagonal(0) ? Frame<T>::diagonal(axes.diagonal().cwiseAbs()) : Frame<T>{axes, inverted(axes)};
  }

  /// The chords that were last fitted, about another point. The guide may be singular by chance, so they
  /// ignore no direction.
  SVIP_COLD Stencil<T> stencil_for(const LinearModel<T>& guide, std::int64_t /*samples*/) override {
    return Stencil<T>(set(), guide.point, chord_frame(), this->batch().precision(),
                      [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& /*way*/) {
                        Chord<T> chord = chord_at(1);
                        chord.is_long = !is_smooth();
                        return chord;
                      });
  }

  RoughSlopes<T> rough_slopes() override {
    constexpr T loosely = 8;  // to about a standard error
    return {[this](LinearModel<T>& model) {
              return history().anchor.point != model.point && (fit(model, Care::far, false), take_secant(model));
            },
            [this](const LinearModel<T>& model, const Vec<T>& step, bool damped) {
              return this->resolution(model, step, damped, run_->tally.drawn == 0 ? loosely : 1);
            }};
  }

  DenseRun<T>* run_;
  bool saw_steps_ = false;
  bool on_staircase_ = false;
};

}  // namespace svip::detail
