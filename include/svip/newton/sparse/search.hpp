// The search for a solution with sparse Jacobians: where those come from, and re-centring.
#pragma once

#include <svip/newton/jacobian_test.hpp>
#include <svip/newton/sparse/slopes.hpp>

namespace svip::detail {

template <class T>
class SparseSearch final : public NewtonSearch<T, SparseAlgebra<T>> {
  using Model = SparseModel<T>;

 public:
  /// The run must outlive the search.
  explicit SparseSearch(SparseRun<T>& run)
      : NewtonSearch<T, SparseAlgebra<T>>(run.batch, run.problem.set, run.algebra()),
        run_(&run),
        state_(&run.state) {}

  /// It keeps the last Jacobian while that predicts F. Differences wait for start_afresh.
  Model linearise(const Vec<T>& x) override {
    Model model = held_values(*run_, x);
    if (!all_finite(model.value) || !all_finite(model.deviations)) return model;
    const bool anchored = anchor_.count > 0;
    model.jacobian = anchored ? anchor_.jacobian : SparseSum<T>(x.size());
    if (anchored ? follows_anchor(model) : state_->kind != JacobianKind::given) return model;
    // A Jacobian that misses by more than F's whole size would only mislead the lengths of the chords.
    if (anchored && state_->kind != JacobianKind::given && is_far_from_anchor(model))
      model.jacobian = SparseSum<T>(x.size());
    differentiate(model);
    return model;
  }

  /// Moves the model to the solution of the held samples, with the Jacobians that suit F there.
  SVIP_COLD Status solve(Model& model, const Effort& effort) {
    constexpr int rounds = 3;
    may_grow_ = effort.may_grow;
    is_share_ = !effort.is_last;
    start_ = {model.count, model.point, {}, model.deviations};
    if (effort.is_near && anchor_.count == 0) start_afresh(model, !state_->is_smooth());
    for (int round = 1;; ++round) {
      const bool solved =
          this->search(model, effort, anchor_.count > 0 ? std::nullopt : std::optional(bearing_at(model)));
      if (!model.finite()) return Status::no_solution;
      if (is_too_small()) return Status::too_few_samples;
      if (const Mask lost = saturated(model) && model.deviations.array() <= (solved ? T{0} : infinity<T>);
          lost.any()) {
        lost.maxCoeff(&lost_);
        model = linearise(nearest(model)(lost.select(start_.point, model.point)));
        return Status::too_few_samples;
      }
      const JacobianKind kind = round < rounds ? kind_at(model, solved) : state_->kind;
      if (kind == state_->kind) return solved ? Status::ok : Status::no_solution;
      state_->kind = kind;
      anchor_ = {};
      this->start_again();
      model = linearise(solved ? model.point : start_.point);
      if (kind != JacobianKind::given && solved) start_afresh(model, kind == JacobianKind::long_chords);
    }
  }

  /// A variable that ran off in a search whose samples were too few.
  [[nodiscard]] Index lost() const { return lost_; }

  /// Moves the centre to the solution of all samples. If they have none it stays, since later ones may, and
  /// the answer is checked anyway.
  SVIP_COLD void recentre() {
    constexpr int most_steps = 32;
    if (!state_->is_smooth()) return step_with_jumps();
    anchor_ = state_->held;
    Model held;
    const auto linearise_all = [&](const Vec<T>& x) { return state_->completed(held = linearise(x)); };
    Model all = state_->completed(state_->held);
    samples_ = all.count;
    if (!DampedNewton<T, SparseAlgebra<T>>(this->set(), linearise_all, run_->precision(), rough_slopes(),
                                           this->algebra())
             .converge(all, most_steps))
      return;
    if (all.point != state_->held.point)
      state_->held =
          held.point.size() > 0 && held.point == all.point ? std::move(held) : linearise(all.point);
  }

 private:
  using Mask = Eigen::ArrayX<bool>;

  /// Of a standard error: a miss that leaves the solution, and the Jacobian, as they were.
  static constexpr T negligible = T{0.02};
  /// Of the noise: the change of f over which a secant with jumps still serves.
  static constexpr T along_long_chords = T{0.25};

  [[nodiscard]] Vec<T> weights(const Model& model) const {
    return noise_weights(model, this->set(), run_->precision(), false);
  }
  [[nodiscard]] SparseNearest<T> nearest(const Model& model) const {
    return this->algebra().nearest(this->set(), natural_scale(model.jacobian, this->set()));
  }

  [[nodiscard]] bool follows_anchor(const Model& model) const {
    const Vec<T> change = model.jacobian.times(model.point - anchor_.point);
    const Vec<T> miss = model.value - anchor_.value - change;
    if (!state_->is_smooth()) {
      const auto length = [sizes = weights(model)](const Vec<T>& force) {
        return force.cwiseProduct(sizes).norm();
      };
      return (change.array().abs() <= along_long_chords * model.deviations.array()).all() &&
             length(miss) <= DampedNewton<T>::stale_surprise * length(change) + length(model.errors());
    }
    const Vec<T> allowed =
        negligible / std::sqrt(static_cast<T>((std::max)(samples_, model.count))) * model.deviations +
        solver_rounding(run_->precision()) * model.terms();
    return (miss.array().abs() <= allowed.array()).all();
  }

  [[nodiscard]] bool is_far_from_anchor(const Model& model) const {
    const Vec<T> sizes =
        (model.deviations + model.value.cwiseAbs()).cwiseMin(anchor_.deviations + anchor_.value.cwiseAbs());
    return (sizes.array() > 0 && Vec<T>(model.value - anchor_.at(model.point)).array().abs() > sizes.array())
        .any();
  }

  void differentiate(Model& model) {
    model.jacobian = held_jacobian(*run_, model, (std::max)(samples_, model.count));
    if (model.finite()) anchor_ = model;
  }

  void start_afresh(Model& model, bool jumps) override {
    constexpr T jumping_pilot = 64;
    if (!jumps && state_->kind == JacobianKind::given) return;
    state_->kind = jumps ? JacobianKind::long_chords : JacobianKind::short_chords;
    if (state_->pattern.size() == 0) find_first_pattern(model);
    while (jumps && !state_->pattern.is_full() &&
           finds_more_jumps(model, SparseSlopes<T>(*run_, model, state_->kind, model.count).lengths(),
                            run_->samples_to_see(jumping_pilot))) {
    }
    is_too_small() ? this->give_up() : differentiate(model);
  }

  /// On a share with too few samples for a secant of jumps, SDA alone leads the way for the next.
  [[nodiscard]] bool is_too_small() const {
    constexpr Index per_colour = 24;  // of which seven jump on each chord
    return is_share_ && !state_->is_smooth() && run_->batch.size() < per_colour * state_->pattern.colours();
  }

  /// Jumps enter the pattern only from long chords. Until they have, the variable with the shortest chord in
  /// a colour keeps the others' short too, so chords and pattern are found in turn. Returns whether it grew.
  bool finds_more_jumps(const Model& model, const Vec<T>& lengths, std::int64_t samples) {
    constexpr T farther = 8;  // so that each turn also finds variables whose chords were far too short
    const Index known = state_->pattern.colours();
    extend_pattern<T>(*run_, model.point, farther * lengths, samples);
    return state_->pattern.colours() > known;
  }

  void find_first_pattern(const Model& model) {
    constexpr T few_samples = 4;
    extend_pattern<T>(*run_, model.point,
                      guided_lengths(model, weights(model), 1 / std::sqrt(static_cast<T>(model.count))),
                      run_->samples_to_see(few_samples));
  }

  SVIP_COLD Bearing<T> bearing_at(const Model& model) override {
    if (state_->kind != JacobianKind::given && state_->pattern.size() == 0) find_first_pattern(model);
    for (;;) {
      const Bearing<T> bearing = bearing_by_pattern(model);
      if (!bearing.jumps || state_->kind == JacobianKind::given ||
          !finds_more_jumps(model, bearing.reaches, bearing.pilot))
        return bearing;
    }
  }

  SVIP_COLD Bearing<T> bearing_by_pattern(const Model& model) {
    constexpr T pilot = 16;
    constexpr T surveyed =
        96;  // for jumps, of which a chord may meet few where other entries of F cut it short
    constexpr int rounds = 12;
    constexpr std::int64_t polishing_passes = 4;
    const Model guide{model.count, model.point, model.value, model.deviations,
                      SparseSum<T>(model.point.size())};
    const std::int64_t samples = run_->samples_to_see(pilot);
    const Vec<T> reaches =
        chord_lengths(*run_,
                      state_->pattern.size() > 0 ? state_->pattern : Sparsity::diagonal(model.point.size()),
                      guide, guide.count, true, samples, rounds)
            .cwiseMin((this->set().upper() - this->set().lower()).unaryExpr([](T width) {
              return width > 0 ? width : infinity<T>;
            }));
    const Chord<T> chord = chord_over(guide, reaches);
    const Vec<T> rise =
        Vec<T>(run_->batch.mean_at(chord.high, samples) - run_->batch.mean_at(chord.low, samples))
            .cwiseProduct(weights(guide));
    const T trend = rise.dot(Vec<T>(chord.high - chord.low).cwiseSign());
    return {reaches, samples, polishing_passes * model.count,
            !state_->is_smooth() ||
                jumps_among_many(run_->batch, chord, weights(guide), run_->samples_to_see(surveyed)),
            2 * trend < -rise.cwiseAbs().sum()};
  }

  /// Every variable moves by its length, to a random side.
  [[nodiscard]] Chord<T> chord_over(const Model& model, Vec<T> lengths, std::uint64_t seed = 0) const {
    Rng signs(seed);
    for (T& length : lengths) length *= signs() % 2 == 0 ? 1 : -1;
    SparseNearest<T> inside = nearest(model);
    return {inside(model.point + lengths), inside(model.point - lengths)};
  }

  [[nodiscard]] bool jumps_near(const Model& model) const {
    constexpr T of_noise = T{0.35};
    constexpr T surveyed = 256;
    const Vec<T> sizes = weights(model);
    return jumps_among_many(run_->batch, chord_over(model, guided_lengths(model, sizes, of_noise)), sizes,
                            run_->samples_to_see(surveyed));
  }

  [[nodiscard]] bool terms_hold_at(const Model& model) const {
    SparseSum<T> own;
    if (state_->kind != JacobianKind::given) {
      const SparseSlopes<T> terms(*run_, model, JacobianKind::given, model.count);
      SlopeReport<T> report = terms.of_held();
      own = terms.mean(report);
    }
    const SparseSum<T>& jacobian = own.size() > 0 ? own : model.jacobian;
    const Vec<T> units = weights(model) * std::sqrt(static_cast<T>(model.count));
    const JacobianTest<T> test{&run_->batch, model.count,
                               [&](const Vec<T>& step) { return jacobian.times(step); },
                               [&](const Mat<T>& values) { return scaled(units, values); }};
    return jacobian.finite() &&
           test.holds_on(chord_over(model, guided_lengths(model, units, JacobianTest<T>::reach)),
                         model.point);
  }

  /// The Jacobians that suit F where a search has ended.
  [[nodiscard]] JacobianKind kind_at(const Model& model, bool solved) const {
    if (!solved && (!state_->is_smooth() || jumps_near(model))) return JacobianKind::long_chords;
    if (run_->problem.source.has_terms && terms_hold_at(model)) return JacobianKind::given;
    return solved && jumps_near(model) ? JacobianKind::long_chords : JacobianKind::short_chords;
  }

  /// A variable whose few samples all push one way, like a separated group, runs off until they no longer
  /// respond.
  [[nodiscard]] Mask saturated(const Model& model) const {
    constexpr T fallen = T{1e-3};  // of its noise at the start
    return (state_->rarity > 2 ? fallen : T{0}) * start_.deviations.array() >
           model.deviations.array() + model.value.array().abs();
  }

  bool persists(const Model& /*start*/, const Model& end) override {
    return end.finite() && !(may_grow_ && saturated(end).any()) && kind_at(end, false) == state_->kind;
  }

  /// A step is measured by the change of f in each entry. With jumps it need not shrink below a standard
  /// error.
  RoughSlopes<T, Model> rough_slopes() override {
    const auto resolution = [this](const Model& model, const Vec<T>& step, bool damped) {
      constexpr T settled = T{0.1};  // standard errors. The model's own solution takes such a last step
      constexpr T jitter = T{1.4};   // as a root mean square
      constexpr T worst_jitter = 6;  // of a million entries
      const bool jumps = !state_->is_smooth();
      if (damped) return Resolution{false, false, jumps};
      // A variable without a slope changes nothing on its way to a bound, so the force that moves it counts.
      // Within one face, what the constraints balance does no work.
      const Mask slides = model.jacobian.diagonal().array() == 0 &&
                          step.array().abs() > point_rounding(run_->precision()) * model.point.array().abs();
      const Vec<T> rise = model.jacobian.times(step);
      const T work = std::abs(step.dot(model.value + rise));
      const Vec<T> forces = model.value.cwiseAbs().cwiseMin(work * step.cwiseAbs().cwiseInverse());
      const Vec<T> change =
          Vec<T>(rise.cwiseAbs()).cwiseMax(Vec<T>(slides.select(forces, 0))).cwiseProduct(weights(model)) *
          std::sqrt(static_cast<T>(model.count));
      const T worst = change.maxCoeff();
      const T typical = change.norm() / std::sqrt(static_cast<T>(change.size()));
      return jumps ? Resolution{typical < jitter && worst < worst_jitter, worst < 1, true}
                   : Resolution{worst < 4 * settled, worst < settled, false};
    };
    return {{}, resolution, state_->is_smooth() ? negligible : T{0}};
  }

  /// The held samples are too few to show how the others bend, so the model alone carries those, and no
  /// variable moves beyond its chord.
  void step_with_jumps() {
    const Model all = state_->completed(state_->held);
    SparseAlgebra<T> algebra = this->algebra();
    const std::optional<Vec<T>> solution = algebra.solve(all, Vec<T>::Zero(all.point.size()), this->set());
    if (!solution) return;
    const Vec<T> reach = guided_lengths(all, weights(all), T{1});
    const Vec<T> x = nearest(all)(all.point + Vec<T>(*solution - all.point).cwiseMin(reach).cwiseMax(-reach));
    Model held = held_values(*run_, x);
    if (!all_finite(held.value) || !all_finite(held.deviations)) return;
    state_->streamed.offset.head(x.size()) += state_->held.at(x) - held.value;
    held.jacobian = std::move(state_->held.jacobian);
    state_->held = std::move(held);
  }

  SparseRun<T>* run_;
  SparseState<T>* state_;
  Model start_;   // of the search, without its Jacobian
  Model anchor_;  // where the last Jacobian was taken
  bool may_grow_ = false;
  bool is_share_ = false;  // of the held samples
  Index lost_ = 0;
  std::int64_t samples_ = 0;  // in all, while re-centring
};

}  // namespace svip::detail
