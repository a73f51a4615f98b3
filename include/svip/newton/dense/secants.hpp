// The Jacobian from secants of F, with or without jumps. ChordRule gives their length, and their own measured
// error says how many samples they take.
#pragma once

#include <svip/newton/dense/slopes.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

/// SecantSearch or ThriftySecants adds the way to the solution.
template <class T>
class Secants : public Slopes<T> {
 public:
  using Slopes<T>::Slopes;
  using Slopes<T>::is_smooth;

  /// It has the Jacobian of the last secant, or a zero one.
  LinearModel<T> linearise(const Vec<T>& x) override {
    LinearModel<T> model = this->batch().model_at(x, false);
    if (const LinearModel<T>& anchor = this->history().anchor;
        this->batch().bad_sample() == 0 && anchor.count > 0)
      std::tie(model.jacobian, model.differenced) = std::tie(anchor.jacobian, anchor.differenced);
    return model;
  }

  Mat<T> slopes(const LinearModel<T>& model, std::int64_t samples) override {
    const Stencil<T> chords = stencil_for(origin_of_slope(model), model.count);
    return chords.jacobian(sums_of(chords, 0, samples).mean(chords));
  }

  /// Differences as many samples as the aim calls for, and always some. Long chords cost two calls, so a rare
  /// jump is allowed a larger error before it may take more than a quarter of the samples.
  SVIP_COLD std::optional<DifferencePlan<T>> plan(const LinearModel<T>& model, std::int64_t drawn,
                                                  std::int64_t count) override {
    constexpr Index least_effort = 8;  // one call in so many is for a difference
    constexpr T usual_share = T{0.25};
    constexpr T rare_jump_error = T{0.1};
    MeanSteps<T>& steps = this->history().steps;
    const std::int64_t samples = steps.resolution(drawn + count);
    Stencil<T> chords = stencil_for(model, samples);
    if (!is_smooth() && may_probe() && steps.due(this->batch().size(), drawn + count))
      steps.probe(this->batch(), chords, model, samples, ramps_at(model.point));
    Candidate<T> face = freest_face(model, FaceSearch::brief);
    const Roughness<T>& roughness = this->history().roughness;
    T share = 1;
    if (face.factor.size() > 0 && roughness.known()) {
      const auto share_for = [&](T error) {
        return (roughness.worst() / (error * error) - static_cast<T>(model.differenced)) /
               static_cast<T>(count);
      };
      share = share_for(last_error * std::pow(1000 / static_cast<T>(drawn + count), T{0.1}));
      if (!is_smooth()) share = (std::max)((std::min)(share, usual_share), share_for(rare_jump_error));
      share = std::clamp(share, 1 / static_cast<T>(least_effort * std::ssize(chords.chords()) + 1), T{1});
    }
    return DifferencePlan<T>{std::move(chords), share, model.jacobian, std::move(face)};
  }

  /// With jumps the held samples are too few to show how the others bend. The move is then one step, as far
  /// as F agrees with the model.
  bool recentre(Models<T>& models) override {
    constexpr int most_halvings = 30;  // after which the step is nothing
    samples_ = models.all.count;
    if (is_smooth()) return Slopes<T>::recentre(models);
    std::optional<Vec<T>> centre =
        AffineVi<T>(models.all.jacobian, models.all.value, models.all.point, this->set()).solve();
    if (!centre) return false;
    const Vec<T> slack = this->history().steps.slack();
    for (int halving = 0; halving < most_halvings && !agrees_at(this->batch(), models.all, *centre, slack);
         ++halving)
      centre = midpoint(*centre, models.all.point);
    // A secant is too rough to carry samples over a distance at which F changes by its whole noise.
    const Vec<T> change = times<T>(models.all.jacobian, *centre - models.all.point);
    const bool far = (each(models.held.noise()) > 0 && each(change).abs() > models.held.noise()).any();
    models.held = linearise(*centre);
    if (far && models.held.finite()) {
      models.streamed = {};
      measure(models.held, stencil_for(models.held, models.held.count), models.held.count, last_error);
    }
    if (models.held.finite()) models.all = models.held.merged(models.streamed);
    return true;
  }

  /// With jumps, streamed samples reach the centre by the linear model alone. So that must hold, and the
  /// noise stay as it is, as far as the held samples leave the solution in doubt.
  SVIP_COLD bool wants_more_held(const LinearModel<T>& model, const Findings<T>& found) override {
    constexpr T reach = T{1.5};  // standard errors
    constexpr T most_growth = T{1.25};
    NearestPoint<T> nearest(this->set(), natural_scale(model.jacobian, this->set()));
    Rng rng(0);
    const Vec<T> deviation = reach * random_deviation(found.own_face().factor, rng);
    const Vec<T> here = model.noise();
    for (const T sign : {T{-1}, T{1}}) {
      const LinearModel<T> there = linearise(nearest(model.point + sign * deviation));
      if (!there.finite()) return true;
      const Vec<T> misses = each(there.value - model.at(there.point)).abs() - this->history().steps.slack();
      const Vec<T> noise = there.noise();
      const Truths<T> differs = each(noise) > most_growth * here || each(here) > most_growth * noise ||
                                each(misses) > 2 * reach * model.errors();
      if ((each(here) > 0 && differs).any()) return true;
    }
    return false;
  }

  /// The roughness counts the part of the error across a change at a fraction of its size. Even an exact
  /// secant is not quite the slope.
  [[nodiscard]] T carrying_error(const LinearModel<T>& model) const override {
    constexpr T whole = 3;
    const T bias = is_smooth() ? T{0} : this->batch().is_thrifty() ? T{0.12} : T{0.03};
    return std::hypot(std::sqrt(whole * squared_error(model)), bias);
  }

  /// A standard error that is itself off by a relative ε acts like one on 1 / (2 ε²) degrees of freedom. The
  /// sandwich of a smooth F needs no such allowance for the samples that were differenced.
  void qualify(Findings<T>& found, const LinearModel<T>& model) const override {
    constexpr double rough = 0.27;  // seven degrees of freedom, down to which that allowance holds
    found.method +=
        is_smooth() ? " from finite differences" : " from wide differences (for a map with jumps)";
    const double left_out = 1 - static_cast<double>(model.differenced) / static_cast<double>(model.count);
    const double variance = static_cast<double>(squared_error(model)) * (is_smooth() ? left_out : 1);
    if (variance > 0)
      found.pivot.noise_degrees = (std::min)(
          found.pivot.noise_degrees,
          (std::max)(1 / (2 * variance), static_cast<double>(fewest_samples(this->set().dimension()))));
    // Chords that were fitted on fewer jumps than this may have any length.
    constexpr T fewest_jumps = 3;
    constexpr T rare_roughness = 25;  // at which one sample in so many jumps
    const Roughness<T>& roughness = this->history().roughness;
    const bool is_blind = this->batch().is_thrifty() && roughness.known() &&
                          fewest_jumps * roughness.worst() > static_cast<T>(this->batch().size()) &&
                          roughness.worst() > rare_roughness;
    if (!is_smooth() && (variance > rough * rough || is_blind))
      found.warnings.emplace_back(
          "few samples jump near the solution, so the standard errors are rough and intervals may be too "
          "narrow. Take more samples.");
    if (const MeanSteps<T>& steps = this->history().steps; found.usable() && steps.seen())
      MeanSteps<T>::qualify(found, row_norms(product(found.own_face().sensitivity, steps.steps())),
                            row_norms(found.own_face().factor));
  }

 protected:
  /// The relative errors of a standard error that a secant may cause: on the way, and at the solution, where
  /// it costs under 2% of width.
  static constexpr T search_error = T{0.2};
  static constexpr T last_error = T{0.07};
  /// Standard errors. The model's own solution takes such a last step, and leaves only a tenth of it.
  static constexpr T settled = T{0.125};
  static constexpr T settled_with_jumps = T{0.4};
  /// Of x, over the tolerance: what a rounded oracle may not resolve.
  static constexpr T five_digits = T{1e-4};

  [[nodiscard]] T squared_error(const LinearModel<T>& model) const {
    const Roughness<T>& roughness = this->history().roughness;
    return roughness.known() ? roughness.worst() / static_cast<T>(model.differenced) : T{0};
  }

  [[nodiscard]] Vec<T> ramps_at(const Vec<T>& x) const {
    return ramp_widths(this->set(), x, this->history().loss_scales, this->batch().precision());
  }

  [[nodiscard]] ChordRule<T> rule_for(const LinearModel<T>& guide, std::int64_t samples, Care care) {
    return {this->batch(), this->set(), guide, samples, care, this->history().loss_scales};
  }

  /// Gives the model a secant on at least `count` samples, and on more until its error is under the aim. It
  /// becomes the anchor, unless F is not finite on some chord. A model without a regular solution may lack
  /// samples, unless it is `far` from one. Returns the batches, if it has measured their error.
  SVIP_COLD SecantBatches<T> measure(LinearModel<T>& model, const Stencil<T>& chords, std::int64_t count,
                                     T aim, bool far = false) {
    const std::int64_t held = this->batch().size();
    SecantSums<T> sums = sums_of(chords, 0, count = (std::min)(count, held));
    SecantBatches<T> batches;
    for (;;) {
      Stencil<T> own = chords;
      if (sums.finite()) own.ignore_free_directions(sums.mean(chords));
      model.jacobian = own.jacobian(sums.mean(chords));
      model.differenced = sums.count();
      if (!model.finite()) return {};
      if (aim == infinity<T>) break;
      const Candidate<T> face = freest_face(
          model, aim < search_error || chords.has_long_chords() ? FaceSearch::brief : FaceSearch::none);
      Roughness<T>& roughness = this->history().roughness;
      batches = sums.by_batch(own);
      roughness = face.factor.size() > 0
                      ? batches.roughness(model.jacobian, face,
                                          second_order(own.has_long_chords(), aim == search_error))
                      : Roughness<T>(model.point.size());
      // A variable that no sample has touched yet looks free.
      const bool untouched = (each(row_norms(model.jacobian)) == 0 && each(model.noise()) > 0).any();
      if (far && !roughness.known() && !untouched) break;
      const T needed =
          roughness.known() && !untouched ? roughness.worst() / (aim * aim) : static_cast<T>(2 * count);
      if (count == held || needed <= static_cast<T>(count)) break;
      const auto more = static_cast<std::int64_t>(
          std::clamp(needed, T{1.5} * static_cast<T>(count), static_cast<T>(2 * held)));
      sums.merge(sums_of(chords, count, (std::min)(more, held)));
      count = (std::min)(more, held);
    }
    this->history().anchor = model;
    return batches;
  }

  /// The root mean square of a step, in standard errors: alone, and plus five digits of x. A variable on a
  /// bound has the error that it would have alone.
  [[nodiscard]] std::array<T, 2> distances(const LinearModel<T>& model, Vec<T> step) const {
    const T precision = this->batch().precision();
    const Findings<T> found = this->own_face(model);
    if (!found.usable()) return {infinity<T>, infinity<T>};
    if (found.null_directions.size() > 0)
      step = orthogonal_part(orthogonalise(found.null_directions).range, step);
    const Vec<T> errors = row_norms(found.own_face().factor);
    const Vec<T> freedom = row_norms(found.own_face().sensitivity);
    const Vec<T> own = model.errors();
    const Vec<T> scale = natural_scale(model.jacobian, this->set());
    const T zero = T{1e-4} * each(model.point).over(scale).norm();  // the size of a variable that has none
    std::array<T, 2> sums{};
    T moving = 0;
    for (Index j = 0; j < step.size(); ++j) {
      if (step(j) == 0) continue;
      const T slope = std::abs(model.jacobian(j, j));
      const T error = freedom(j) == 0 && slope > 0 ? own(j) / slope : errors(j);
      const T size = std::abs(model.point(j)) + scale(j) * zero;
      moving += 1;
      sums[0] += std::pow(step(j) / (error + point_rounding(precision) * size), 2);
      sums[1] += std::pow(step(j) / (error + five_digits * size), 2);
    }
    // A poor secant may give huge errors, beside which any step is short, so the change of f counts too.
    const Vec<T> change =
        each(times(model.jacobian, step)).times(noise_weights(model, this->set(), precision, false));
    const T least = each(change).largest() * std::sqrt(static_cast<T>(model.count)) / 2;
    for (T& sum : sums) sum = (std::max)(std::sqrt(sum / (std::max)(moving, T{1})), least);
    return sums;
  }

  /// The samples' mean is a staircase if they jump, so its steps need not shrink below a standard error. A
  /// search on the way is content with `looseness` times the usual tolerance.
  [[nodiscard]] Resolution resolution(const LinearModel<T>& model, const Vec<T>& step, bool damped,
                                      T looseness) const {
    constexpr T jitter = 1;
    if (damped) return {false, false, !is_smooth()};
    const auto [exact, rounded] = distances(model, step);
    const T tolerance = (is_smooth() ? settled : settled_with_jumps) * looseness;
    return {rounded < tolerance + (is_smooth() ? 0 : jitter), exact < tolerance, !is_smooth()};
  }

  /// The plausible face with the most directions; empty if the model has no regular solution.
  [[nodiscard]] Candidate<T> freest_face(const LinearModel<T>& model, FaceSearch faces) const {
    const Findings<T> found = this->infer_on_the_way(model, faces);
    if (!found.usable()) return {};
    const auto directions = [&](const Candidate<T>& face) {
      return std::lround(face.sensitivity.cwiseProduct(transposed(model.jacobian)).sum());
    };
    return *std::max_element(found.candidates.begin(), found.candidates.end(),
                             [&](const auto& a, const auto& b) { return directions(a) < directions(b); });
  }

  /// The relative change of the slope that does not call for a new secant.
  [[nodiscard]] virtual T tolerated_error() const { return T{0.05}; }

  /// The last secant serves while it predicts the held samples, and they stay within a few standard errors.
  [[nodiscard]] bool anchor_serves(const LinearModel<T>& held) const {
    constexpr T farthest = 8;  // standard errors: beyond them the slopes may differ although the values agree
    const LinearModel<T>& anchor = this->history().anchor;
    const Vec<T> rounding = formula_rounding(this->batch().precision()) * held.terms();
    const auto in_errors = [&](const Vec<T>& gaps) {
      const Vec<T> excess = each(gaps).abs() - rounding;
      return Vec<T>((each(excess) > 0).select(each(excess).over(held.errors()), 0)).maxCoeff();
    };
    const T moved = in_errors(anchor.at(held.point) - anchor.value);
    return !(moved > farthest || in_errors(anchor.at(held.point) - held.value) > tolerated_error() * moved);
  }

 private:
  /// Whether later stages can pay to look for steps.
  [[nodiscard]] virtual bool may_probe() const { return true; }

  /// Whether the calls pay for another secant of the held samples.
  [[nodiscard]] virtual bool may_renew() const { return true; }

  /// The model at whose point f has the slope of this one.
  [[nodiscard]] virtual const LinearModel<T>& origin_of_slope(const LinearModel<T>& /*model*/) const {
    return this->history().anchor;
  }

  /// The chords for a model that is known to be near the solution.
  SVIP_COLD virtual Stencil<T> stencil_for(const LinearModel<T>& guide, std::int64_t samples) {
    std::optional<Stencil<T>> chords =
        is_smooth() ? coloured_stencil(this->batch(), this->set(), guide) : std::nullopt;
    if (!chords) chords = rule_for(guide, samples, Care::solution).stencil(!is_smooth());
    chords->ignore_free_directions(product(guide.jacobian, chords->steps()));
    return std::move(*chords);
  }

  SecantSums<T> sums_of(const Stencil<T>& chords, std::int64_t from, std::int64_t to) {
    HeldBatch<T>& batch = this->batch();
    return batch.pool().template merged<SecantSums<T>>([&](Stream<T>& stream) {
      SecantSums<T> sums(chords);
      const Index begin = stream.share(from);
      stream.for_held_blocks(batch.share(stream, to), [&](Index first, Index count) {
        if (const Index skipped = (std::max<Index>)(begin - first, 0); skipped < count)
          sums.add(stream, chords, first + skipped, count - skipped);
      });
      return sums;
    });
  }

  LinearModel<T> follow_to(const Vec<T>& x) override {
    LinearModel<T> model = linearise(x);
    if (model.finite() && !anchor_serves(model) && may_renew())
      measure(model, stencil_for(model, samples_), this->history().anchor.differenced, infinity<T>);
    return model;
  }

  std::int64_t samples_ = 0;  // in all, while re-centring
};

}  // namespace svip::detail
