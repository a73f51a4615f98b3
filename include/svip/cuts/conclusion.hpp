// From the state of a run on a staircase to its findings.
#pragma once

#include <svip/cuts/ends.hpp>
#include <svip/inference/outcome.hpp>
#include <svip/newton/dense/conclusion.hpp>

namespace svip::detail {

/// The held samples place a step only to within one of themselves, so m of them can stand for at most
/// (m / this)² others.
inline constexpr double held_per_root = 10;

/// Calls the oracle on the held samples, many times.
template <class T>
class StaircaseConclusion {
 public:
  /// The run must outlive this.
  SVIP_COLD explicit StaircaseConclusion(DenseRun<T>& run)
      : run_(&run),
        batch_(weigh(run)),
        noise_model_(make_noise_model(run)),
        noise_(noise_model_->estimate(model())),
        falls_(!run.problem.source.has_loss && is_unconstrained(run.problem.set, model().point, scales()) &&
               falls_about(run.batch, run.problem.set, model().point, scales())) {
    if (falls_) batch_.turn_over();
  }

  /// Nothing if the samples have no solution.
  SVIP_COLD std::optional<Findings<T>> findings() {
    const Polyhedron<T>& set = run_->problem.set;
    const Vertex<T> vertex = find_vertex<T>(set, model().point, scales(), run_->precision(),
                                            [&](const Vec<T>& x) { return batch_.map_at(x); });
    if (!vertex.solves) return std::nullopt;
    const StaircaseEnds<T> ends(batch_, set, vertex, scales(), run_->precision(),
                                [&](const Vec<T>& weights) { return inflation(weights); });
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
    record_spans(ends);
    record_constraints(vertex, ends);
    if (run_->state.outcomes.count() > 0) record_outcomes(ends);
    qualify(ends);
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

  static typename WeightedBatch<T>::Values held_values(const Mat<T>& points, const Vec<T>& x, Index rows) {
    return [points, x, rows](Stream<T>& stream) {
      Mat<T> all(rows, stream.held());
      stream.for_held_blocks(stream.held(), [&](Index first, Index count) {
        const Mat<T> block = measure_at(stream, first, count, points, x);
        if (block.rows() < rows) require_outcome_count(rows, block.rows());
        all.middleCols(first, count) = block.topRows(rows);
      });
      return all;
    };
  }

  /// Outcomes serve as controls too, if the streamed samples had them and they are finite.
  static WeightedBatch<T> weigh(DenseRun<T>& run) {
    const auto& [scales, points, streamed] = run.state.history.controls;
    const Vec<T> means = streamed.value.tail((std::max<Index>)(streamed.value.size() - run.dimension(), 0));
    const Index with_outcomes = points.size() + run.state.outcomes.count();
    const Index rows =
        means.size() == with_outcomes && all_finite(means) && all_finite(run.state.outcomes.held)
            ? with_outcomes
            : points.size();
    if (streamed.count > 0 && !all_finite(means.head(rows))) throw not_finite_nearby(run.tally.drawn);
    return {run.batch, held_values(points, run.state.models.all.point, rows), means, streamed.count,
            static_cast<T>(std::pow(static_cast<double>(run.batch.size()) / held_per_root, 2))};
  }

  /// For dependent samples, or a table's own error, with the allowance for few degrees of freedom.
  [[nodiscard]] T inflation(const Vec<T>& weights) const {
    constexpr double level = 0.95;
    if (noise_.factor.size() == 0) return 1;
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
                        : loss_steps(run_->problem.set, found_.estimate, run_->state.history.loss_scales,
                                     run_->precision())
                              .cwiseQuotient(scales())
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
    const Vec<T> units = (errors.array() > 0).select(errors.cwiseInverse(), 0);
    Mat<T> correlations = symmetric_part(scaled<T>(units / static_cast<T>(2 * span_scores[0]), moves));
    correlations.diagonal().setOnes();
    const auto [values, vectors] = symmetric_spectrum(correlations);
    const Mat<T> root = scaled<T>({}, vectors, values.cwiseMax(0).cwiseSqrt());
    found_.candidates.push_back({found_.estimate, scaled<T>(errors.cwiseQuotient(row_norms(root)), root)});
    found_.rest_on_spans();
  }

  /// A multiplier's error is bounded by that of the noisiest variable that could set it.
  void record_constraints(const Vertex<T>& vertex, const StaircaseEnds<T>& ends) {
    constexpr T push = T{1e-2};  // of the scales: far above the blur, and short of most other constraints
    const Polyhedron<T> set = rescaled(run_->problem.set, scales());
    const Vec<T> force = batch_.sign() * vertex.force.cwiseProduct(scales());
    const T length = force.norm() > 0 && all_finite(force) ? push / force.norm() : T{0};
    Projector<T> projector(set);
    const Vec<T> u = vertex.point.cwiseQuotient(scales());
    projector.project(length > 0 ? Vec<T>(u - length * force) : u);
    const Multipliers<T> found = projector.multipliers();
    Vec<T> multipliers(found.equalities.size() + found.inequalities.size() + 2 * u.size());
    multipliers << found.equalities, found.inequalities, found.lower.cwiseQuotient(scales()),
        found.upper.cwiseQuotient(scales());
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
      errors.push_back(
          binds ? (normal.array() != 0).select(noise.cwiseQuotient(normal.cwiseAbs()), 0).maxCoeff() /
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
             normal.cwiseAbs().dot(extent + point_rounding(run_->precision()) * x.cwiseAbs());
    };

    const bool tight = is_tight(found_.estimate, blur());
    for (const Side& side : ends.sides())
      if (side.ends[0].size() > 0 && is_tight(side.ends[0], side.extents[0]) != tight)
        return ConstraintState::uncertain;
    return tight ? ConstraintState::active : ConstraintState::inactive;
  }

  /// Besides its own noise, an outcome has the changes that the variables' moves cause, added in squares.
  void record_outcomes(const StaircaseEnds<T>& ends) {
    const Index count = run_->state.outcomes.count();
    const auto means_at = [&](const Vec<T>& x) { return batch_.means(held_values({}, x, count)); };
    const std::vector<WeightedMean<T>> here = means_at(found_.estimate);
    std::vector<Outcome<T>> outcomes(here.size());
    for (const Side& side : ends.sides()) {
      for (std::size_t i = 0; i < span_scores.size(); ++i) {
        if (side.ends[i].size() == 0) continue;
        const std::vector<WeightedMean<T>> there = means_at(side.ends[i]);
        for (std::size_t k = 0; k < here.size(); ++k) {
          const T change = there[k].value - here[k].value;
          T& distance = (change > 0 ? outcomes[k].span.above : outcomes[k].span.below).distances[i];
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
      const auto near = means_at(nearest(found_.estimate + sign * blur()));
      const auto farther = means_at(nearest(found_.estimate + 2 * sign * blur()));
      for (std::size_t k = 0; k < here.size(); ++k)
        outcomes[k].span.blur += std::abs(farther[k].value - near[k].value);
    }
    const T factor = noise_.factor.size() > 0 ? outcome_inflation() : T{1};
    for (std::size_t k = 0; k < here.size(); ++k) {
      Outcome<T>& outcome = outcomes[k];
      outcome.faces.push_back({here[k].value, factor * here[k].error});
      outcome.span.blur += point_rounding(run_->precision()) * std::abs(here[k].value);
      const bool is_loss = run_->problem.source.has_loss && k + 1 == here.size();
      if (!std::isfinite(here[k].value + here[k].error))
        found_.warnings.push_back(
            outcome.fault = not_finite(is_loss ? "the loss" : found_.outcome_name(static_cast<Index>(k))));
      (is_loss ? found_.loss : found_.outcomes.emplace_back()) = std::move(outcome);
    }
  }

  /// The largest of any entry of F.
  [[nodiscard]] T outcome_inflation() const {
    T largest = 1;
    for (Index j = 0; j < run_->dimension(); ++j)
      largest = (std::max)(largest, inflation(Vec<T>::Unit(run_->dimension(), j)));
    return largest;
  }

  void qualify(const StaircaseEnds<T>& ends) {
    constexpr T rare_growth = 2;  // of the noise, from the held samples to all
    const Index n = run_->dimension();
    // With no slope to carry it, the noise is judged in each entry of F.
    found_.candidates.front().sensitivity = Mat<T>::Identity(n, n);
    noise_model_->qualify(found_, model(), noise_);
    found_.method = "Solution of the samples by cutting planes (for a mean with steps)";
    found_.check = "F itself gives the estimate and the ends of the intervals";
    if (falls_ || ends.doubts_monotonicity())
      found_.warnings.emplace_back(
          "F is not monotone near this solution, so there may be others, which the intervals do not allow "
          "for.");
    const Vec<T> held = run_->state.models.held.noise();
    if ((model().noise().array() >
         rare_growth * held.array() + formula_rounding(run_->precision()) * model().terms().array())
            .any())
      found_.warnings.emplace_back(
          "later samples have rare events that the held ones lack, so intervals may be too narrow. Raise "
          "Options::warm_up.");
  }

  DenseRun<T>* run_;
  WeightedBatch<T> batch_;
  std::unique_ptr<NoiseModel<T>> noise_model_;
  NoiseEstimate<T> noise_;
  bool falls_;
  Findings<T> found_;
};

}  // namespace svip::detail
