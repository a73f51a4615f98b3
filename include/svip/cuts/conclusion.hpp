// From the state of a run on a staircase to its findings.
#pragma once

#include <svip/cuts/ends.hpp>
#include <svip/cuts/staircase.hpp>
#include <svip/inference/outcome.hpp>
#include <svip/newton/dense/conclusion.hpp>

namespace svip::detail {

/// Calls the oracle on the held samples, many times.
template <class T>
class StaircaseConclusion {
 public:
  /// Both must outlive this.
  SVIP_COLD StaircaseConclusion(DenseRun<T>& run, Staircase<T>& staircase)
      : run_(&run),
        staircase_(&staircase),
        noise_model_(make_noise_model(run)),
        noise_(noise_model_->estimate(model())),
        falls_(!run.problem.source.has_loss && is_unconstrained(run.problem.set, model().point, scales()) &&
               falls_about(run.batch, run.problem.set, model().point, scales())) {
    if (falls_ != (bundle().sign() < 0)) bundle().turn_over();
  }

  /// Nothing if the samples have no solution.
  SVIP_COLD std::optional<Findings<T>> findings() {
    const Polyhedron<T>& set = run_->problem.set;
    found_.has_intervals = run_->dimension() <= most_stepped_variables;
    Vertex<T> vertex = staircase_->vertex(!found_.has_intervals);
    if (!vertex.solves) return std::nullopt;
    if (found_.has_intervals) vertex = rounded_off(std::move(vertex), set, scales(), run_->precision());
    found_.names = *run_->request.names;
    found_.samples = model().count;
    found_.table = run_->problem.table;
    found_.estimate = vertex.point;
    found_.lower = set.lower();
    found_.upper = set.upper();
    found_.largest_value = [scaled_set = rescaled(set, scales()), scale = scales(), x = vertex.point](
                               const Vec<T>& c, T width) {
      return largest_value(scaled_set, scale, x, c, width);
    };
    found_.has_intervals ? record_variables(vertex) : record_decision();
    qualify();
    return std::optional(std::move(found_));
  }

 private:
  using Side = typename StaircaseEnds<T>::Side;

  [[nodiscard]] const LinearModel<T>& model() const { return run_->state.models.all; }
  [[nodiscard]] const Vec<T>& scales() const { return run_->state.history.controls.scales; }

  [[nodiscard]] Vec<T> blur() const {
    Vec<T> all(run_->dimension());
    for (Index j = 0; const Span<T>& span : found_.spans) all(j++) = span.blur;
    return all;
  }

  [[nodiscard]] Bundle<T>& bundle() const { return staircase_->bundle(); }

  void record_variables(const Vertex<T>& vertex) {
    const StaircaseEnds<T> ends(bundle(), staircase_->model(), staircase_->solver(), vertex, scales(),
                                run_->precision(), [&](const Vec<T>& weights) { return inflation(weights); });
    record_spans(ends);
    record_constraints(vertex, ends);
    if (outcome_count() > 0) record_outcomes(spans_of_outcomes(ends));
    if (run_->problem.source.has_loss) staircase_->add_value(found_, outcome_inflation());
    const auto endless = std::find_if(found_.spans.begin(), found_.spans.end(), [](const Span<T>& span) {
      return !std::isfinite(span.below.distances.front() + span.above.distances.front());
    });
    if (endless != found_.spans.end())
      found_.warnings.push_back(
          text("the solution may be arbitrarily far away, or not unique: nothing in the samples holds ",
               found_.name(endless - found_.spans.begin()), " back. Take more samples, or bound it."));
    // Along a line of solutions a pull may move its variable either way.
    if (falls_ || (ends.doubts_monotonicity() && endless == found_.spans.end()))
      found_.warnings.emplace_back(staircase_->is_by_losses() && staircase_->is_convex()
                                       ? "the search for the end of an interval did not settle, so that may "
                                         "be too narrow. Rescale the variables."
                                       : "F is not monotone near this solution, so there may be others, "
                                         "which the intervals do not allow "
                                         "for.");
  }

  /// For more variables than can each have an interval. An outcome varies as it does over the solutions of
  /// some resamples.
  void record_decision() {
    constexpr Index visited = 10;
    const Index n = run_->dimension();
    Moves<T> endless;
    endless.distances.fill(infinity<T>);
    found_.spans.assign(static_cast<std::size_t>(n), {endless, endless});
    found_.candidates.push_back({found_.estimate, Mat<T>::Constant(n, 1, infinity<T>)});
    found_.free = n;
    found_.rest_on_spans();
    const Regrets<T> regrets = staircase_->add_value(found_, outcome_inflation());
    found_.warnings.push_back(text("with more than ", most_stepped_variables,
                                   " variables on a staircase, none has an interval of its own. The optimal "
                                   "value, the gap and the outcomes hold."));
    if (run_->problem.source.has_map && !staircase_->is_convex())
      found_.warnings.emplace_back(
          "the loss lies below one of its tangent planes, so the minimum may be a local one, and the gap too "
          "small. Check the gradient, and that the loss is convex.");
    if (outcome_count() == 0) return;
    const std::vector<WeightedMean<T>>& here = outcomes_here();
    std::vector<Span<T>> spans(here.size());
    Vec<T> squares = Vec<T>::Zero(outcome_count());
    for (Index r = 0; r < visited; ++r)
      for (std::size_t k = 0; const WeightedMean<T>& there : outcomes_at(regrets.solution(r)))
        squares(static_cast<Index>(k)) += std::pow(there.value - here[k].value, 2) / visited, ++k;
    for (std::size_t i = 0; i < span_scores.size(); ++i) {
      const auto critical =
          static_cast<T>(std::sqrt(PivotDistribution{visited}.quantile(level_of(span_scores[i]), 1)));
      for (Index k = 0; Span<T> & span : spans)
        span.below.distances[i] = span.above.distances[i] = critical * std::sqrt(squares(k++));
    }
    record_outcomes(spans);
  }

  /// Without the loss.
  [[nodiscard]] Index outcome_count() const {
    return run_->state.outcomes.count() - (run_->problem.source.has_loss ? 1 : 0);
  }
  std::vector<WeightedMean<T>> outcomes_at(const Vec<T>& x) {
    return bundle().batch().means(held_controls<T>({}, x, outcome_count()));
  }
  const std::vector<WeightedMean<T>>& outcomes_here() {
    return here_.empty() ? here_ = outcomes_at(found_.estimate) : here_;
  }

  /// For dependent samples, or a table's own error, with the allowance for few degrees of freedom.
  [[nodiscard]] T inflation(const Vec<T>& weights) const {
    constexpr double level = 0.95;
    // The weighted batch knows its Latin hypercubes.
    if (noise_.factor.size() == 0 || run_->is_stratified()) return 1;
    const T plain =
        std::sqrt(std::abs(weights.dot(times(model().scatter, weights)))) / static_cast<T>(model().count);
    const T ratio = plain > 0 ? transposed_times(noise_.factor, weights).norm() / plain : T{1};
    return ratio *
           static_cast<T>(std::sqrt(PivotDistribution{noise_.degrees}.quantile(level, 1)) / span_scores[0]);
  }

  /// The covariance only describes the spans: a standard error is the 95% width over 3.92, and the
  /// correlations are those of the moves.
  void record_spans(const StaircaseEnds<T>& ends) {
    const Index n = run_->dimension();
    // Differences of a loss move each step by up to their length, and a vertex by all of those together.
    const T ramps = run_->problem.source.has_map
                        ? T{0}
                        : each(loss_steps(run_->problem.set, found_.estimate, run_->state.history.loss_scales,
                                          run_->precision()))
                              .over(scales())
                              .sum();
    Vec<T> errors(n);
    for (Index j = 0; j < n; ++j) {
      Span<T> span = ends.span(j);
      span.blur += span.blur > 0 ? 4 * ramps * scales()(j) : T{0};
      const auto finite = [&](T distance) { return std::isfinite(distance) ? distance : scales()(j); };
      errors(j) = (finite(span.below.distances[0]) + finite(span.above.distances[0])) /
                  static_cast<T>(2 * span_scores[0]);
      found_.free += errors(j) > 0 ? 1 : 0;
      found_.spans.push_back(span);
    }
    Mat<T> moves = Mat<T>::Zero(n, n);
    for (const Side& side : ends.sides())
      if (side.ends[0].size() > 0 && std::isfinite(side.moves.distances[0]))
        moves.col(side.variable) += side.sign * Vec<T>(side.ends[0] - found_.estimate);
    const Vec<T> units = reciprocals(errors);
    Mat<T> correlations = symmetric_part(scaled<T>(units / static_cast<T>(2 * span_scores[0]), moves));
    correlations.diagonal().setOnes();
    const auto [values, vectors] = symmetric_spectrum(correlations);
    const Mat<T> root = scaled<T>({}, vectors, each(values).at_least(0).sqrt());
    found_.candidates.push_back({found_.estimate, scaled<T>(each(errors).over(row_norms(root)), root)});
    found_.rest_on_spans();
  }

  /// A multiplier's error is bounded by that of the noisiest variable that could set it.
  void record_constraints(const Vertex<T>& vertex, const StaircaseEnds<T>& ends) {
    constexpr T push = T{1e-2};  // of the scales: far above the blur, and short of most other constraints
    const Polyhedron<T> set = rescaled(run_->problem.set, scales());
    const Vec<T> force = bundle().sign() * each(vertex.force).times(scales());
    const T length = force.norm() > 0 && all_finite(force) ? push / force.norm() : T{0};
    Projector<T> projector(set);
    const Vec<T> u = each(vertex.point).over(scales());
    projector.project(length > 0 ? Vec<T>(u - length * force) : u);
    const Multipliers<T> found = projector.multipliers();
    Vec<T> multipliers(found.equalities.size() + found.inequalities.size() + 2 * u.size());
    multipliers << found.equalities, found.inequalities, each(found.lower).over(scales()),
        each(found.upper).over(scales());
    Vec<T> noise = model().errors();
    for (const Side& side : ends.sides())
      if (side.moves.distances.back() > 0 || vertex.blur(side.variable) == 0)
        noise(side.variable) = (std::max)(noise(side.variable), side.noise.error);
    const ConstraintTable<T> table(run_->problem.set);
    const Mat<T> normals = table.normals();
    std::vector<T> values;
    std::vector<T> errors;
    for (Index id = 0; id < table.end(); ++id) {
      if (table.is_bound(id) && table.limit(id) == infinity<T>) continue;
      const Vec<T> normal = normals.col(id);
      const ConstraintState state =
          table.is_fixed(id) ? ConstraintState::active : state_of(normal, table.limit(id), ends);
      found_.constraints.emplace_back(table.constraint(id), state);
      const bool binds = state != ConstraintState::inactive;
      values.push_back(binds && length > 0 ? multipliers(id) / length : T{0});
      errors.push_back(binds
                           ? (each(normal) != 0).select(each(noise).over(each(normal).abs()), 0).maxCoeff() /
                                 table.norm(id)
                           : T{0});
    }
    found_.candidates.front().multipliers = Eigen::Map<const Vec<T>>(values.data(), std::ssize(values));
    found_.candidates.front().multiplier_errors = Eigen::Map<const Vec<T>>(errors.data(), std::ssize(errors));
  }

  /// By whether it is tight at the estimate, and at the ends of the 95% intervals.
  [[nodiscard]] ConstraintState state_of(const Vec<T>& normal, T limit, const StaircaseEnds<T>& ends) const {
    const auto is_tight = [&](const Vec<T>& x, const Vec<T>& extent) {
      return limit - normal.dot(x) <=
             each(normal).abs().dot(extent + point_rounding(run_->precision()) * each(x).abs());
    };

    const bool tight = is_tight(found_.estimate, blur());
    for (const Side& side : ends.sides())
      if (side.ends[0].size() > 0 && is_tight(side.ends[0], side.extents[0]) != tight)
        return ConstraintState::uncertain;
    return tight ? ConstraintState::active : ConstraintState::inactive;
  }

  /// Besides its own noise, an outcome has the changes that the variables' moves cause, added in squares.
  std::vector<Span<T>> spans_of_outcomes(const StaircaseEnds<T>& ends) {
    const std::vector<WeightedMean<T>>& here = outcomes_here();
    std::vector<Span<T>> spans(here.size());
    for (const Side& side : ends.sides()) {
      for (std::size_t i = 0; i < span_scores.size(); ++i) {
        if (side.ends[i].size() == 0) continue;
        const std::vector<WeightedMean<T>> there = outcomes_at(side.ends[i]);
        for (std::size_t k = 0; k < here.size(); ++k) {
          const T change = there[k].value - here[k].value;
          T& distance = (change > 0 ? spans[k].above : spans[k].below).distances[i];
          if (change != 0)
            distance =
                std::isfinite(side.moves.distances[i] + change) ? std::hypot(distance, change) : infinity<T>;
        }
      }
    }
    // The blur counts by an outcome's slope. One that jumps at the vertex takes the side that the estimate
    // does.
    NearestPoint<T> nearest(run_->problem.set, scales());
    for (const T sign : {T{-1}, T{1}}) {
      const auto near = outcomes_at(nearest(found_.estimate + sign * blur()));
      const auto farther = outcomes_at(nearest(found_.estimate + 2 * sign * blur()));
      for (std::size_t k = 0; k < here.size(); ++k)
        spans[k].blur += std::abs(farther[k].value - near[k].value);
    }
    return spans;
  }

  void record_outcomes(const std::vector<Span<T>>& spans) {
    const T factor = outcome_inflation();
    for (std::size_t k = 0; const WeightedMean<T>& here : outcomes_here()) {
      Outcome<T>& outcome = found_.outcomes.emplace_back();
      outcome.faces.push_back({here.value, factor * here.error});
      outcome.span = spans[k];
      outcome.span.blur += point_rounding(run_->precision()) * std::abs(here.value);
      if (!std::isfinite(here.value + here.error))
        found_.warnings.push_back(outcome.fault = not_finite(found_.outcome_name(static_cast<Index>(k))));
      ++k;
    }
  }

  /// The largest of any entry of F.
  [[nodiscard]] T outcome_inflation() const {
    T largest = 1;
    for (Index j = 0; j < run_->dimension(); ++j)
      largest = (std::max)(largest, inflation(Vec<T>::Unit(run_->dimension(), j)));
    return largest;
  }

  void qualify() {
    constexpr T rare_growth = 2;  // of the noise, from the held samples to all
    const Index n = run_->dimension();
    // With no slope to carry it, the noise is judged in each entry of F.
    found_.candidates.front().sensitivity = Mat<T>::Identity(n, n);
    noise_model_->qualify(found_, model(), noise_);
    found_.method = "Solution of the samples by cutting planes (for a mean with steps)";
    found_.check = found_.has_intervals ? "F itself gives the estimate and the ends of the intervals"
                                        : "the loss itself gives the estimate and the gap";
    const Vec<T> held = run_->state.models.held.noise();
    if ((each(model().noise()) >
         rare_growth * each(held) + formula_rounding(run_->precision()) * each(model().terms()))
            .any())
      found_.warnings.emplace_back(
          "later samples have rare events that the held ones lack, so intervals may be too narrow. Raise "
          "Options::warm_up.");
  }

  DenseRun<T>* run_;
  Staircase<T>* staircase_;
  std::unique_ptr<NoiseModel<T>> noise_model_;
  NoiseEstimate<T> noise_;
  bool falls_;
  std::vector<WeightedMean<T>> here_;  // the outcomes at the estimate
  Findings<T> found_;
};

}  // namespace svip::detail
