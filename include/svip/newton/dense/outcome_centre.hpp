// Keeps the sums of the outcomes in step with the centre of a run.
#pragma once

#include <svip/newton/dense/context.hpp>

namespace svip::detail {

/// Follows each move of the centre.
template <class T>
SVIP_COLD void centre_outcomes(DenseRun<T>& run) {
  const Source<T>& source = run.problem.source;
  const Models<T>& models = run.state.models;
  OutcomeSums<T>& sums = run.state.outcomes;
  if (models.streamed.count == 0) sums.streamed = {};
  if (!source.has_outcomes && !source.has_loss) {
    sums = {};
    return;
  }
  sums.held = run.outcomes_at(models.all.point);
  dense_dimension(run.dimension() + sums.count(), "solve, with its outcomes,");
  if (source.has_loss) sums.move_loss(models.streamed, models.all.point);
  sums.centre = models.all.point;
}

/// A resumed oracle may gain or lose its outcomes, but not change them.
template <class T>
SVIP_COLD void resume_outcomes(DenseRun<T>& run) {
  constexpr T tolerance = T{1e-6};  // as for a map that solves or sums inexactly
  const Mat<T> saved = run.state.outcomes.held;
  centre_outcomes(run);
  const Mat<T>& again = run.state.outcomes.held;
  if (saved.rows() == 0 || again.rows() == 0) return;
  if (saved.cols() != again.cols() ||
      (each(row_norms<T>(again - saved)) >
       (tolerance + formula_rounding(run.precision())) * each(row_norms(saved)))
          .any())
    fail<BadCheckpoint>(
        "the saved state does not match this run: the oracle gives other outcomes or losses on the same "
        "samples");
}

}  // namespace svip::detail
