// The linear model proposes an answer, and F itself must agree: at the estimate, and towards each end.
#pragma once

#include <svip/automatic/score_line.hpp>
#include <svip/inference/faces/hull.hpp>

namespace svip::detail {

/// Leaves the findings as they are where F agrees, widens intervals where it bends or its noise grows, and
/// refuses an estimate at which it is not in balance.
template <class T>
class AnswerCheck {
 public:
  /// Both must outlive the check, and the findings must be usable. If it is interrupted they stay as they
  /// were.
  AnswerCheck(RunContext<T>& run, Findings<T>& found)
      : run_(&run), found_(&found), gauge_(run, found.estimate) {}

  SVIP_COLD void apply() {
    if (!holds_at_estimate()) return refuse();
    std::vector<ScoreLine<T>> lines = lines_of_quantities();
    if (std::any_of(lines.begin(), lines.end(),
                    [this](const ScoreLine<T>& line) { return is_on_step(line); }))
      return refuse();
    const std::vector<bool> suspect = look_around(lines);
    std::vector<ScoreProfile<T>> profiles(lines.size());
    for (std::size_t j = 0; j < lines.size(); ++j)
      if (suspect[j] && lines[j].error > 0) profiles[j] = profile_of(lines[j]);
    if (slope_varies_ && lines.size() > 1) found_->region_growth = worst_direction();
    record(std::move(profiles));
  }

 private:
  /// Bends and ratios of noise are measured on the same samples at both points, so a few show them.
  static constexpr std::int64_t glance_samples = 64;
  static constexpr std::int64_t trace_samples = 256;
  static constexpr T end_distance = 2;  // standard errors, as for a 95% interval

  static constexpr Index few_quantities = 6;     // which each get a look of their own
  static constexpr T far_from_linear = T{1.75};  // the factor between F and the model that is worth a warning

  /// A smooth F was solved at the centre, so only a move away from there needs a look.
  bool holds_at_estimate() {
    constexpr T chance = 6;  // standard errors
    const LinearModel<T>& model = run_->state.models.all;
    const Vec<T> move = found_->estimate - model.point;
    const Vec<T> reach =
        row_norms(found_->own_face().factor) + point_rounding(run_->precision()) * model.point.cwiseAbs();
    const Vec<T> errors = run_->state.models.held.noise() / std::sqrt(static_cast<T>(model.count)) +
                          solver_rounding(run_->precision()) * model.terms();
    const bool near = run_->method->is_smooth() && (move.array().abs() <= reach.array()).all();
    if (!near && !agrees_at(run_->batch, model, found_->estimate, run_->state.jacobians.steps.slack()))
      return false;
    // With jumps, streamed samples reach the centre by the model alone, so the held ones must bear it out.
    const LinearModel<T>& held = run_->state.models.held;
    const Vec<T> allowed =
        held.noise() + chance * model.noise() / std::sqrt(static_cast<T>(held.count)) + errors;
    return run_->method->is_smooth() ||
           (Vec<T>(held.value - model.value).array().abs() <= allowed.array()).all();
  }

  /// Noise that moves the estimate by no more than rounding, or than the blur of a differenced loss, has
  /// taken a step of f for its slope.
  [[nodiscard]] bool is_on_step(const ScoreLine<T>& line) const {
    Vec<T> least = solver_rounding(run_->precision()) * found_->estimate.cwiseAbs();
    if (found_->blur.size() > 0) least += found_->blur;
    return !run_->method->is_smooth() && line.error > 0 &&
           (line.direction.array().abs() <= least.array()).all();
  }

  void refuse() {
    found_->check = "F disagrees with the linear model at its solution";
    found_->estimate = run_->state.models.all.point;
    found_->null_directions = {};
    found_->mark_failed(
        Status::no_solution,
        "F is not in balance at the solution of the sampled linear model: it is too far from linear "
        "for so few samples. Take more, or raise Options::warm_up.");
  }

  /// Each on the plausible face where it moves most.
  [[nodiscard]] std::vector<ScoreLine<T>> lines_of_quantities() const {
    const Mat<T>& reported = run_->problem.reported;
    const auto seen = [&](const Mat<T>& matrix) {
      return transposed(reported.size() > 0 ? product(reported, matrix) : matrix);
    };
    const Vec<T> noise = run_->state.models.all.errors();
    std::vector<ScoreLine<T>> lines;
    for_plausible(*found_, 0.95, [&](const Candidate<T>& face) {
      const Mat<T> responses = seen(face.factor);
      const Mat<T> weights = seen(face.sensitivity);
      const Mat<T> covariances = product(face.factor, responses);
      lines.resize(static_cast<std::size_t>(responses.cols()), {Mat<T>::Zero(1, weights.rows()), {}, 0});
      for (Index j = 0; ScoreLine<T> & line : lines) {
        if (const T error = responses.col(j).norm();
            error > line.error && !is_cancelled<T>(error, weights.col(j).cwiseAbs().dot(noise)))
          line = {transposed<T>(weights.col(j)), covariances.col(j) / error, error};
        ++j;
      }
    });
    return lines;
  }

  /// Looks in random directions as far as the truth typically lies. What F does there adds to each quantity's
  /// noise, and among many quantities says which are worth a look of their own.
  std::vector<bool> look_around(std::vector<ScoreLine<T>>& lines) {
    constexpr int directions = 2;

    // A parabola lengthens one side of a region as it shortens the other. Only more than that calls for
    // growth.
    constexpr T notable_odd_gap = T{0.05};
    constexpr T notable = T{0.01};  // a bend grows fourfold on the way to an interval's end
    std::vector<bool> suspect(lines.size(), std::ssize(lines) <= few_quantities);
    if (lines.size() == 1) return suspect;
    Mat<T> weights(run_->dimension(), std::ssize(lines));
    Vec<T> errors(weights.cols());
    for (Index j = 0; const ScoreLine<T>& line : lines) {
      weights.col(j) = transposed(line.weights);
      errors(j++) = line.error;
    }
    weights = transposed(weights);
    std::vector<T> variances(lines.size());
    Vec<T> bends = Vec<T>::Zero(errors.size());
    T ratio = 1;
    Rng rng(0);
    for (int direction = 0; direction < directions; ++direction) {
      const Vec<T> deviation = random_deviation(found_->own_face().factor, rng);
      Vec<T> odd_gaps = Vec<T>::Zero(errors.size());
      Vec<T> even_gaps = odd_gaps;
      for (const T sign : {T{-1}, T{1}}) {
        for (std::size_t j = 0; const auto& [gap, noise_ratio] :
                                gauge_.measure(sign * deviation, weights, errors, glance_samples)) {
          const T variance = gap * gap + noise_ratio * noise_ratio;
          variances[j] += (std::isfinite(variance) ? variance : T{1}) / (2 * directions);
          odd_gaps(static_cast<Index>(j)) += sign * gap / 2;
          even_gaps(static_cast<Index>(j)) += gap / 2;
          if (!(std::abs(gap) < notable && std::abs(noise_ratio - 1) < notable)) suspect[j] = true;
          ++j;
        }
      }
      if (direction == 0) ratio = bias_ratio(deviation, weights, errors, even_gaps);
      bends += even_gaps / directions;
      slope_varies_ = slope_varies_ || odd_gaps.cwiseAbs().maxCoeff() > notable_odd_gap;
    }
    thicken(bends.cwiseAbs().maxCoeff());
    for (std::size_t j = 0; j < lines.size(); ++j)
      lines[j].spread =
          std::sqrt((std::max)(variances[j], T{1}) +
                    (ratio > 1 ? (ratio * ratio - 1) * std::pow(bends(static_cast<Index>(j)), 2) : T{0}));
    return suspect;
  }

  /// Noise from fewer sources than variables leaves the region flat. But if F bends by this part of a
  /// standard error, errors of that order go in every direction.
  void thicken(T bend) {
    constexpr T cancelled = T{1e-10};  // of a variance: rounding
    constexpr T most = T{0.03};        // which adds nothing to a standard error
    const LinearModel<T>& held = run_->state.models.held;
    if (!(bend > std::sqrt(cancelled)) || !found_->ok()) return;
    const Vec<T> sizes = held.scatter.diagonal().cwiseSqrt();

    const Vec<T> units = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
    Mat<T> correlations = scaled(units, held.scatter, units);
    correlations.diagonal().setOnes();
    if (cholesky(shifted(correlations, -cancelled)).size() > 0) return;
    const auto [variances, axes] = symmetric_spectrum(correlations);
    const Vec<T> errors = (std::min)(bend, most) * run_->state.models.all.errors();
    found_->thickness = product(found_->own_face().sensitivity,
                                scaled<T>(errors, axes, (variances.array() < cancelled).template cast<T>()));
  }

  /// A parabola's bend about the estimate is the bias that it causes. Kinks at the solution lie off the
  /// estimate, so they show only two fifths of theirs, and grow more slowly with the distance. Among many
  /// they add up.
  T bias_ratio(const Vec<T>& deviation, const Mat<T>& weights, const Vec<T>& errors, const Vec<T>& bends) {
    constexpr T notable_bend = T{0.1};
    constexpr T farther = 4;
    constexpr T at_kinks = T{2.4};
    if (errors.size() <= few_quantities || !run_->method->is_smooth() ||
        !(bends.cwiseAbs().maxCoeff() > notable_bend))
      return 1;
    Vec<T> far_bends = Vec<T>::Zero(errors.size());
    for (const T sign : {T{-1}, T{1}})
      for (Index j = 0; const ScoreTerms<T>& terms :
                        gauge_.measure(sign * farther * deviation, weights, errors, glance_samples))
        far_bends(j++) += terms.gap / 2;
    return (std::min)(farther * farther * bends.norm() / far_bends.norm(), at_kinks);
  }

  /// Empty if F agrees with the model towards both ends. Where one end gains about what the other loses, F is
  /// a mild parabola, which those two points describe.
  ScoreProfile<T> profile_of(const ScoreLine<T>& line) {
    constexpr T agrees = T{0.96};  // which costs under a point of coverage, even if the truth is always there
    constexpr T mild = T{0.88};
    const T below = line.at(gauge_, -end_distance, glance_samples, false).score;
    const T above = line.at(gauge_, end_distance, glance_samples, false).score;
    const auto [least, most] = std::minmax(below, above);
    const bool steep = most > far_from_linear * end_distance;
    steep_ = steep_ || steep;
    if (steep || least < mild * end_distance || below + above < 2 * agrees * end_distance)
      return {line.error, trace(line, -1), trace(line, 1)};
    if (least >= agrees * end_distance) return {};
    return {line.error, {{{end_distance, below}}}, {{{end_distance, above}}}};
  }

  /// Follows the line until the score is beyond any usual level. Where the noise keeps changing the score may
  /// fall again, as in Fieller's problem, so it goes on to the end.
  ScoreCurve<T> trace(const ScoreLine<T>& line, T sign) {
    constexpr T high_score = 4;
    constexpr T steady_noise = T{1.5};
    constexpr T fine_ratio = T{1.35};     // of one distance to the last: interpolation errs by about 2%
    constexpr T nearly_linear = T{0.15};  // a score that is off by less allows a long stride
    constexpr T long_stride = T{2.2};
    constexpr T fine_end = 30;
    constexpr T coarse_ratio = 4;
    constexpr T endless = T{1e5};
    ScoreCurve<T> curve;
    for (T t = 1; t < endless;) {
      const auto [score, noise_ratio] = line.at(gauge_, sign * t, trace_samples, true);
      curve.knots.push_back({t, score});

      if (score < end_distance && noise_ratio > steady_noise && noise_ratio * noise_ratio * score > t)
        noise_grows_ = true;
      if (score == infinity<T> ||
          (score > high_score && noise_ratio < steady_noise && noise_ratio * steady_noise > 1))
        return curve;
      t *= t > fine_end ? coarse_ratio : std::abs(score / t - 1) < nearly_linear ? long_stride : fine_ratio;
    }
    curve.levels_off = true;
    return curve;
  }

  /// Each coordinate sees only an average of the bends, but a region must reach far enough in every
  /// direction. F flattens against its mean bend, and ever shorter turns from there lead to where it changes
  /// least.
  T worst_direction() {
    constexpr int starts = 6;
    constexpr int turns = 8;
    constexpr T nudge = T{0.1};
    constexpr T tolerance = T{1.1};  // for the very worst direction, in which the truth seldom lies
    const Candidate<T>& face = found_->own_face();
    // The columns of `axes` are one standard error long, and `weights` gives the score along each.
    const Vec<T> errors = row_norms(face.factor);
    const Vec<T> units = errors.unaryExpr([](T error) { return error > 0 ? 1 / error : T{0}; });
    const auto [variances, vectors] = symmetric_spectrum(outer(scaled(units, face.factor)));
    Mat<T> axes(errors.size(), 0);
    Mat<T> duals = axes;
    for (Index k = 0; k < variances.size(); ++k) {
      if (!(variances(k) > std::sqrt(epsilon<T>))) continue;
      append_column<T>(axes, vectors.col(k).cwiseProduct(errors), std::sqrt(variances(k)));
      append_column<T>(duals, vectors.col(k).cwiseProduct(units), 1 / std::sqrt(variances(k)));
    }
    const Index rank = axes.cols();
    if (rank < 2) return 1;
    const Mat<T> weights = inner(duals, face.sensitivity);
    const auto radius = static_cast<T>(std::sqrt(chi_squared_quantile(0.9, rank)));
    const auto gaps_at = [&](const Vec<T>& u) {
      Vec<T> gaps(rank);
      for (Index k = 0; const ScoreTerms<T>& terms :
                        gauge_.measure(times(axes, u), weights, Vec<T>::Ones(rank), glance_samples))
        gaps(k++) = terms.gap;
      return gaps;
    };
    Rng rng(0);
    Vec<T> u = Vec<T>::Zero(rank);
    for (int start = 0; start < starts; ++start) {
      const Vec<T> deviation = random_deviation<T>(Mat<T>::Identity(rank, rank), rng);
      u -= gaps_at(deviation) + gaps_at(-deviation);
    }
    T growth = 1;
    for (int turn = 0; turn < turns && all_finite(u) && u.norm() > 0; ++turn) {
      u *= growth * radius / u.norm();
      const Vec<T> gaps = gaps_at(u);
      const Vec<T> score = u + gaps;
      if (score.norm() > 0) growth = (std::max)(growth, u.norm() / score.norm());
      // The gradient of half its square, if F's slopes are symmetric, less the part that only shortens u.
      const Vec<T> gradient = score + (gaps_at(u + nudge * score) - gaps) / nudge;
      const Vec<T> turning = gradient - gradient.dot(u) / u.squaredNorm() * u;
      if (turning.norm() > 0) u -= u.norm() / (turning.norm() * static_cast<T>(turn + 3)) * turning;
    }
    return growth > tolerance ? growth : T{1};
  }

  void record(std::vector<ScoreProfile<T>> profiles) {
    Index widened = 0;
    T growth = 1;
    for (const ScoreProfile<T>& profile : profiles) {
      widened += profile.error > 0 ? 1 : 0;
      growth = (std::max)({growth, profile.below.reach(end_distance) / end_distance,
                           profile.above.reach(end_distance) / end_distance});
    }
    found_->check = "F agrees with the linear model at the estimate";
    if (widened == 0) {
      found_->check += " and towards the ends of the intervals";
      return;
    }
    found_->profiles = std::move(profiles);
    found_->check += text(", but not towards the ends of ", widened,
                          " of the intervals, which take the farther end of the two");
    if (growth < far_from_linear && !steep_) return;
    found_->warnings.emplace_back(
        noise_grows_
            ? "the solution is weakly identified: the slope of F is hardly larger than its own noise. "
              "Intervals allow for that, and may be unbounded, but standard errors do not. Take more samples."
            : bend_warning);
  }

  RunContext<T>* run_;
  Findings<T>* found_;
  ScoreGauge<T> gauge_;
  bool slope_varies_ = false;

  bool steep_ = false;        // whether some score is far above the model's
  bool noise_grows_ = false;  // whether that, and not a bend, keeps some score low
};

}  // namespace svip::detail
