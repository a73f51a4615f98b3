// Compares the answer with F itself.
#pragma once

#include <svip/automatic/run_context.hpp>

namespace svip::detail {

/// Warns if F bends enough within two standard errors to move an interval's end by a quarter of that. Second
/// differences do not carry the noise of the Jacobian, so a few of the held samples rule most runs out.
template <class T>
[[gnu::cold]] void check_answer(RunContext<T>& run, Findings<T>& found) {
  if (!found.usable() || !run.method->is_smooth()) return;
  const LinearModel<T>& model = run.state.models.all;
  const Polyhedron<T>& set = run.problem.set;
  const Mat<T>& factor = found.candidates.front().factor;
  const Vec<T> errors = row_norms(factor);
  const Vec<T> rounding = formula_rounding(run.precision()) * magnitudes(found.sensitivity, model.terms());
  const Vec<T> scale = natural_scale(model.jacobian, set);
  Rng signs(0);
  bool bends = false;
  for (int trial = 0; trial < 2 && !bends && errors.norm() > 0; ++trial) {
    const Vec<T> step = 2 * random_deviation(factor, signs);
    const Vec<T> high = nearest_point<T>(set, scale, found.estimate + step);
    const Vec<T> low = nearest_point<T>(set, scale, found.estimate - step);
    const Vec<T> middle = midpoint(high, low);
    const auto bends_on = [&](std::int64_t samples) {
      const Vec<T> bend = run.batch.compare({high, middle}, {}, samples).mean +
                          run.batch.compare({low, middle}, {}, samples).mean;
      const Vec<T> moves = times(found.sensitivity, bend);
      for (Index j = 0; j < moves.size(); ++j)
        if (errors(j) > 0 && std::abs(moves(j)) > (std::max)(errors(j), std::abs(step(j)) / 2) + rounding(j))
          return true;
      return false;
    };
    bends = bends_on(block_length / 2) && bends_on(run.batch.size());
  }
  if (bends)
    found.warnings.emplace_back(
        "F is far from linear within the intervals, so they may be too narrow or off centre. Take more "
        "samples; if that does not help, the mean of F is flat or has a kink at the solution.");
}

}  // namespace svip::detail
