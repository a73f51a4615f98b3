// The linear model proposes an answer, and F itself must agree: at the estimate, and towards each end. An
// end inverts Rao's score test along a line, as docs/method-intervals.md sets out. Its coverage is measured,
// not proved.
#pragma once

#include <svip/newton/score_line.hpp>

namespace svip::detail {

/// Bends and ratios of noise are measured on the same samples at both points, so a few show them.
inline constexpr std::int64_t glance_samples = 64;

/// Leaves the findings as they are where F agrees, widens intervals where it bends or its noise grows, and
/// refuses an estimate at which it is not in balance. `Local` is as for a ScoreGauge.
template <class Local>
class AnswerCheck {
  using T = typename Local::Scalar;

 public:
  /// Both must outlive the check, and the findings must be usable. If it is interrupted they stay as they
  /// were, except that what it has seen along its lines still counts when the calls run out.
  AnswerCheck(Local& local, Findings<T>& found)
      : local_(&local), found_(&found), gauge_(local, found.estimate) {}

  SVIP_COLD void apply() {
    if (!holds_at_estimate() || is_on_step()) return refuse();
    const Glance seen = look_around();
    std::vector<Index> suspects = suspects_of(seen);
    std::vector<ScoreProfile<T>> profiles;
    for (Index looks = 0; looks < local_->most_lines() && !suspects.empty(); ++looks, suspects.pop_back()) {
      ScoreLine<T> line = local_->line(suspects.back());
      line.spread = seen.spreads(suspects.back());
      ScoreProfile<T> profile;
      // On steps the model's own interval means nothing.
      if (!affords([&] { profile = profile_of(line); }) && gauge_.crosses_steps())
        profile = {line.error, cut_short({}, 0), cut_short({}, 0)};
      if (profile.error == 0) continue;
      profiles.resize(static_cast<std::size_t>(errors().size()));
      profiles[static_cast<std::size_t>(suspects.back())] = std::move(profile);
    }
    const Vec<T> blur = suspects.empty() ? Vec<T>() : gaps_of(suspects);
    for (const Index j : suspects) noise_grows_ = noise_grows_ || seen.noise_changes(j) > weakly_identified;
    affords([&] { local_->fit_region(gauge_, each(seen.bends).largest(), slope_varies_); });
    record(std::move(profiles), blur, seen.bends, !suspects.empty() && noise_grows_);
  }

 private:
  static constexpr std::int64_t trace_samples = 256;
  static constexpr T end_distance = 2;           // standard errors, as for a 95% interval
  static constexpr Index few_quantities = 6;     // which each get a look of their own
  static constexpr Index many_quantities = 40;   // over which biases add up in a total
  static constexpr T far_from_linear = T{1.75};  // the factor between F and the model that is worth a warning
  /// Of a standard error, or of the noise. A bend grows fourfold on the way to an interval's end.
  static constexpr T notable = T{0.01};
  static constexpr T notable_among_many = T{0.05};
  /// The change of the noise over a standard error, where the slope is five times its own.
  static constexpr T weakly_identified = T{0.2};

  /// For each quantity, what F does about as far off as the truth typically lies.
  struct Glance {
    Vec<T> spreads;
    Vec<T> bends;          // the mean gap
    Vec<T> gaps;           // the largest
    Vec<T> noise_changes;  // likewise
  };

  /// Whether the calls last for that look.
  bool affords(const std::function<void()>& look) {
    try {
      look();
      return true;
    } catch (const Interrupted& interrupted) {
      if (interrupted.reason != StopReason::budget) throw;
      ran_out_ = true;
      return false;
    }
  }

  /// Nothing is ruled out beyond the last look, which had that score at an interval's end.
  static ScoreCurve<T> cut_short(ScoreCurve<T> curve, T score) {
    if (curve.knots.empty() || curve.knots.back().distance < end_distance)
      curve.knots.push_back({end_distance, score});
    curve.levels_off = true;
    return curve;
  }

  [[nodiscard]] const Vec<T>& errors() const { return local_->errors(); }

  std::vector<ScoreTerms<T>> around(const Vec<T>& step) {
    return gauge_.measure(step, local_->weights(), errors(), glance_samples);
  }

  /// A smooth F was solved at the centre, so only a move away from there needs a look.
  bool holds_at_estimate() {
    constexpr T chance = 6;  // standard errors
    const RunSetting<T>& run = local_->run();
    const auto& model = local_->model();
    const auto& held = local_->held();
    const Vec<T> move = found_->estimate - model.point;
    const Vec<T> reach =
        row_norms(found_->own_face().factor) + point_rounding(run.precision()) * each(model.point).abs();
    const bool near = local_->is_smooth() && (each(move).abs() <= reach).all();
    if (!near && !agrees_at(run.batch, model, found_->estimate, local_->slack())) return false;
    // With jumps, streamed samples reach the centre by the model alone, so the held ones must bear it out.
    const Vec<T> allowed = held.noise() * (1 + 1 / std::sqrt(static_cast<T>(model.count))) +
                           chance * model.noise() / std::sqrt(static_cast<T>(held.count)) +
                           solver_rounding(run.precision()) * model.terms();
    return local_->is_smooth() || (each(held.value - model.value).abs() <= allowed).all();
  }

  /// Noise that moves the estimate by no more than rounding, or than the blur of a differenced loss, has
  /// taken a step of f for its slope.
  bool is_on_step() {
    Vec<T> least = solver_rounding(local_->run().precision()) * each(found_->estimate).abs();
    if (found_->blur.size() > 0) least += found_->blur;
    for (Index j = 0; j < (std::min)(errors().size(), local_->most_lines()) && !local_->is_smooth(); ++j)
      if (errors()(j) > 0 && (each(local_->line(j).direction).abs() <= least).all()) return true;
    return false;
  }

  void refuse() {
    found_->check = "F disagrees with the linear model at its solution";
    found_->estimate = local_->model().point;
    found_->null_directions = {};
    found_->mark_failed(
        Status::no_solution,
        "F is not in balance at the solution of the sampled linear model: it is too far from linear "
        "for so few samples. Take more, or raise Options::warm_up.");
  }

  /// In random directions. What F does there adds to each quantity's noise, and among many quantities says
  /// which are worth a look of their own.
  Glance look_around() {
    constexpr int directions = 2;
    // A parabola lengthens one side of a region as it shortens the other. Only more than that calls for
    // growth.
    constexpr T notable_odd_gap = T{0.05};
    const Vec<T> zeros = Vec<T>::Zero(errors().size());
    Glance seen{zeros, zeros, zeros, zeros};
    const auto size_of = [](T change) { return std::isnan(change) ? infinity<T> : std::abs(change); };
    T ratio = 1;
    Rng rng(0);
    for (int direction = 0; direction < directions && zeros.size() > 1; ++direction) {
      const Vec<T> deviation = random_deviation(found_->own_face().factor, rng);
      Vec<T> odd_gaps = zeros;
      Vec<T> even_gaps = zeros;
      for (const T sign : {T{-1}, T{1}}) {
        for (Index j = 0; const auto& [gap, noise_ratio] : around(sign * deviation)) {
          const T variance = gap * gap + noise_ratio * noise_ratio;
          seen.spreads(j) += (std::isfinite(variance) ? variance : T{1}) / (2 * directions);
          // Among thousands of coordinates, some move by several standard errors.
          const T far = zeros.size() > local_->most_lines()
                            ? (std::max)(T{1}, std::abs(deviation(j)) / (2 * errors()(j)))
                            : T{1};
          seen.gaps(j) = (std::max)(seen.gaps(j), size_of(gap) / (far * far));
          seen.noise_changes(j) = (std::max)(seen.noise_changes(j), size_of(noise_ratio - 1) / far);
          odd_gaps(j) += sign * gap / 2;
          even_gaps(j++) += gap / 2;
        }
      }
      if (direction == 0) ratio = bias_ratio(deviation, even_gaps);
      seen.bends += even_gaps / directions;
      slope_varies_ = slope_varies_ || each(odd_gaps).largest() > notable_odd_gap;
    }
    seen.spreads = each(seen.spreads).at_least(1);
    if (ratio > 1) seen.spreads += (ratio * ratio - 1) * each(seen.bends).square();
    seen.spreads = each(seen.spreads).sqrt();
    return seen;
  }

  /// The worst come last.
  [[nodiscard]] std::vector<Index> suspects_of(const Glance& seen) const {
    const Vec<T> worst = each(seen.gaps).at_least(seen.noise_changes);
    const T least = worst.size() <= few_quantities         ? T{0}
                    : worst.size() <= local_->most_lines() ? notable
                                                           : notable_among_many;
    std::vector<Index> suspects;
    for (Index j = 0; j < worst.size(); ++j)
      if (errors()(j) > 0 && worst(j) >= least) suspects.push_back(j);
    std::stable_sort(suspects.begin(), suspects.end(), [&](Index a, Index b) { return worst(a) < worst(b); });
    return suspects;
  }

  /// A parabola's bend about the estimate is the bias that it causes. Kinks at the solution lie off the
  /// estimate, so they show only two fifths of theirs, and grow more slowly with the distance. Among many
  /// they add up.
  T bias_ratio(const Vec<T>& deviation, const Vec<T>& bends) {
    constexpr T notable_bend = T{0.1};
    constexpr T farther = 4;
    constexpr T at_kinks = T{2.4};
    if (bends.size() <= few_quantities || !local_->is_smooth() || !(each(bends).largest() > notable_bend))
      return 1;
    Vec<T> far_bends = Vec<T>::Zero(bends.size());
    for (const T sign : {T{-1}, T{1}})
      for (Index j = 0; const ScoreTerms<T>& terms : around(sign * farther * deviation))
        far_bends(j++) += terms.gap / 2;
    return (std::min)(farther * farther * bends.norm() / far_bends.norm(), at_kinks);
  }

  /// Empty if F agrees with the model towards both ends. Where one end gains about what the other loses, F is
  /// a mild parabola, and the interval only leans.
  ScoreProfile<T> profile_of(const ScoreLine<T>& line) {
    constexpr T agrees = T{0.96};  // which costs under a point of coverage, even if the truth is always there
    constexpr T mild = T{0.88};
    const T below = gauge_.at(line, -end_distance, glance_samples, false).score;
    const T above = gauge_.at(line, end_distance, glance_samples, false).score;
    const auto [least, most] = std::minmax(below, above);
    const bool steep = most > far_from_linear * end_distance;
    steep_ = steep_ || steep;
    if (steep || least < mild * end_distance || below + above < 2 * agrees * end_distance)
      return {line.error, trace(line, -1, below), trace(line, 1, above)};
    if (least >= agrees * end_distance) return {};
    return {line.error, {}, {}, (below - above) / (below + above)};
  }

  /// Follows the line until the score is beyond any usual level. Where the noise keeps changing the score may
  /// fall again, as in Fieller's problem, so it goes on to the end.
  ScoreCurve<T> trace(const ScoreLine<T>& line, T sign, T score_at_end) {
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
      typename ScoreGauge<Local>::Point seen{};
      if (!affords([&] { seen = gauge_.at(line, sign * t, trace_samples, true); }))
        return cut_short(std::move(curve), score_at_end);
      const auto [score, noise_ratio] = seen;
      curve.knots.push_back({t, score});
      if (score < end_distance && noise_ratio > steady_noise && noise_ratio * noise_ratio * score > t)
        noise_grows_ = true;
      if (score == infinity<T> ||
          (score > high_score && noise_ratio < steady_noise && noise_ratio * steady_noise > 1))
        return curve;
      const bool strides = std::abs(score / t - 1) < nearly_linear || gauge_.crosses_steps();
      t *= t > fine_end ? coarse_ratio : strides ? long_stride : fine_ratio;
    }
    curve.levels_off = true;
    return curve;
  }

  /// Coordinates that are too many to trace are all moved at once, and each is widened by its largest gap.
  /// Where F flattens, a gap leads farther out, to a larger one.
  Vec<T> gaps_of(const std::vector<Index>& coordinates) {
    constexpr int directions = 4;
    constexpr T reach =
        T{1.5};  // standard errors: the farthest of those directions then reaches about to an end
    constexpr int most_rounds = 5;
    const auto moves_at = [&](const Vec<T>& step) {
      Vec<T> moves(step.size());
      for (Index j = 0; const ScoreTerms<T>& terms : around(step)) {
        moves(j) = std::isfinite(terms.gap) ? -terms.gap * errors()(j) : step(j);
        ++j;
      }
      return moves;
    };
    Vec<T> largest = Vec<T>::Zero(errors().size());
    Rng rng(0);
    for (int direction = 0; direction < directions; ++direction) {
      const Vec<T> deviation = reach * random_deviation(found_->own_face().factor, rng);
      for (const T sign : {T{-1}, T{1}}) {
        const Vec<T> outwards = sign * each(deviation).sign();
        const Vec<T> first = moves_at(sign * deviation);
        Vec<T> farther = each(first).times(outwards).at_least(0);
        for (int round = 0; round < most_rounds && (each(farther) > notable_among_many * errors()).any();
             ++round)
          farther = each(farther).at_least(
              each(moves_at(sign * deviation + each(farther).times(outwards))).times(outwards));
        largest = each(largest).at_least(farther).at_least(each(first).abs());
      }
    }
    Vec<T> gaps = Vec<T>::Zero(largest.size());
    for (const Index j : coordinates)
      gaps(j) = largest(j) > notable_among_many * errors()(j) ? largest(j) : T{0};
    return gaps;
  }

  void record(std::vector<ScoreProfile<T>> profiles, const Vec<T>& blur, const Vec<T>& bends, bool warns) {
    Index widened = (each(blur) > 0).count();
    T growth = 1;
    for (const ScoreProfile<T>& profile : profiles) {
      widened += profile.error > 0 ? 1 : 0;
      growth = (std::max)({growth, profile.below.reach(end_distance) / end_distance,
                           profile.above.reach(end_distance) / end_distance});
    }
    for (Index j = 0; j < blur.size(); ++j)
      if (blur(j) > 0) growth = (std::max)(growth, 1 + blur(j) / (end_distance * errors()(j)));
    if (bends.size() > many_quantities && local_->run().problem.reported.size() == 0 && all_finite(bends) &&
        bends.norm() > 0)
      append_column<T>(found_->biases, each(bends).times(errors()), -1);
    found_->profiles = std::move(profiles);
    if (blur.size() > 0) found_->blur = blur;
    found_->check = "F agrees with the linear model at the estimate";
    found_->check +=
        widened == 0 ? " and towards the ends of the intervals"
                     : text(", but not towards the ends of ", widened, " of the intervals, which follow F");
    if (ran_out_) {
      found_->check =
          "F agrees with the linear model at the estimate; the calls ran out on the way to the ends";
      found_->warnings.emplace_back(
          "the budget ended before every interval was compared with F, so some may be unbounded, or too "
          "narrow.");
    }
    if (growth < far_from_linear && !steep_ && !warns) return;
    found_->warnings.emplace_back(
        noise_grows_
            ? "the solution is weakly identified: the slope of F is hardly larger than its own noise. "
              "Intervals allow for that, and may be unbounded, but standard errors do not. Take more samples."
            : "F is far from linear within the intervals: it bends, is flat or has a kink there. Intervals "
              "allow for that, but standard errors do not.");
  }

  Local* local_;
  Findings<T>* found_;
  ScoreGauge<Local> gauge_;
  bool slope_varies_ = false;
  bool ran_out_ = false;
  bool steep_ = false;        // whether some score is far above the model's
  bool noise_grows_ = false;  // whether that, and not a bend, keeps some score low
};

}  // namespace svip::detail
