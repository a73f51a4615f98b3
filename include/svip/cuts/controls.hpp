// How streamed samples count on a staircase: F at a few points about the vertex gives the held ones their
// weights.
#pragma once

#include <svip/cuts/scales.hpp>
#include <svip/newton/dense/context.hpp>
#include <svip/sampling/weighted_batch.hpp>

namespace svip::detail {

/// In scales: from just across the steps at the centre to just across the next ones. Many variables get one.
inline std::vector<double> control_radii(Index n) {
  return n > most_stepped_variables ? std::vector{0.15} : std::vector{0.02, 0.15, 0.5, 1.5};
}

/// In opposite pairs, about the centre.
template <class T>
SVIP_COLD void place_controls(DenseRun<T>& run, const Vec<T>& scales) {
  const LinearModel<T>& model = run.state.models.all;
  const Index n = run.dimension();
  Controls<T>& controls = run.state.history.controls;
  controls = {scales, Mat<T>(n, 0)};
  const std::vector<Index> samples = run.batch.first(run.batch.size());
  NearestPoint<T> nearest(run.problem.set, scales);
  Vec<T> least = Vec<T>::Constant(n, infinity<T>);
  Vec<T> largest = Vec<T>::Zero(n);
  Rng rng(0);
  for (const double radius : control_radii(n)) {
    const Vec<T> move =
        static_cast<T>(radius) * random_deviation(scaled<T>(scales, Mat<T>::Identity(n, n)), rng);
    for (const T sign : {T{1}, T{-1}}) {
      const Vec<T> x = nearest(model.point + sign * move);
      const Mat<T> values = run.batch.values_at(x, samples);
      if (!all_finite(values)) continue;
      append_column(controls.points, x);
      const Vec<T> mean = values.rowwise().mean();
      const Mat<T> deviations = (values.colwise() - mean).cwiseAbs();
      const Vec<T> sizes = deviations.rowwise().mean() + each(mean).abs();
      least = (each(sizes) > flat_rounding(run.precision()) * model.terms())
                  .select(each(least).at_most(sizes), least);
      largest = each(largest).at_least(deviations.rowwise().maxCoeff());
    }
  }
  controls.spike = each(largest).over(least).maxCoeff();
}

/// The held samples place a step only to within one of themselves, and may lack a rare one that would be a
/// spike. So m of them can stand for at most (m / this)² others, or for fewer whose Latin hypercubes
/// have less noise.
template <class T>
double held_per_root(const DenseRun<T>& run) {
  constexpr double usual = 10;
  return (std::max)(usual, static_cast<double>(run.state.history.controls.spike)) *
         std::sqrt(static_cast<double>(run.batch.block()));
}

/// Whether the held samples can stand for the whole budget.
template <class T>
bool holds_enough(const DenseRun<T>& run) {
  constexpr double per_control = 12.5;  // held samples, for each number that their weights must match
  const auto controls = static_cast<double>(2 * std::ssize(control_radii(run.dimension())) * run.dimension());
  return static_cast<double>(run.batch.size()) >=
         (std::max)(per_control * controls,
                    held_per_root(run) * std::sqrt(static_cast<double>(run.request.samples)));
}

/// The first `rows` of F at the points and then the outcomes at x, for each held sample.
template <class T>
typename WeightedBatch<T>::Values held_controls(const Mat<T>& points, const Vec<T>& x, Index rows) {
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
template <class T>
SVIP_COLD WeightedBatch<T> weigh(DenseRun<T>& run) {
  const Mat<T>& points = run.state.history.controls.points;
  const LinearModel<T>& streamed = run.state.history.controls.streamed;
  const Vec<T> means = streamed.value.tail((std::max<Index>)(streamed.value.size() - run.dimension(), 0));
  const Index with_outcomes = points.size() + run.state.outcomes.count();
  const Index rows = means.size() == with_outcomes && all_finite(means) && all_finite(run.state.outcomes.held)
                         ? with_outcomes
                         : points.size();
  if (streamed.count > 0 && !all_finite(means.head(rows))) throw not_finite_nearby(run.tally.drawn);
  return {run.batch, held_controls(points, run.state.models.all.point, rows), means, streamed.count,
          static_cast<T>(std::pow(static_cast<double>(run.batch.size()) / held_per_root(run), 2))};
}

}  // namespace svip::detail
