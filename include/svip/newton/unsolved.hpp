// Why a search found no solution.
#pragma once

#include <svip/newton/search.hpp>

namespace svip::detail {

/// From the model where the search ended. `repels` says whether F is known not to be monotone there.
template <class T, class Algebra>
SVIP_COLD RunFailure why_unsolved(const RunSetting<T>& run, const typename Algebra::Model& model,
                                  const Algebra& algebra, bool repels) {
  constexpr T far = T{1e4};  // times the size of the start, or one
  const Polyhedron<T>& set = run.problem.set;
  const Vec<T> scale = natural_scale(model.jacobian, set);
  const Vec<T>& x = model.point;
  const auto failure = [&](const auto&... cause) {
    return RunFailure{Status::no_solution, text("the search found no solution: ", cause...)};
  };

  // The part of f that the constraints do not balance.
  const Vec<T> push =
      each(x - algebra.nearest(set, scale)(x - each(model.value).times(each(scale).square()))).over(scale);
  Index j = 0;
  const Vec<T> travel = each(x - run.problem.start).over(each(run.problem.start).abs().at_least(1));
  const bool ran_away = each(travel).abs().maxCoeff(&j) > far;
  if (!ran_away) each(push).abs().maxCoeff(&j);
  const std::string name = variable_name(*run.request.names, j);
  const char* sign = !falls(model.jacobian, set) ? ""
                     : run.problem.source.has_loss
                         ? " The mean loss curves downwards and has no minimum there, so check its sign."
                         : " F falls as x rises, so check its sign.";
  if (ran_away)
    return failure(name, " ran to ", x(j), ", where its entry of F has the mean ", model.value(j),
                   ". There may be none, unless that variable is bounded.", sign);
  if (repels)
    return failure("it came to rest where F is not monotone, with the mean ", model.value(j),
                   " in the entry of ", name, ". There may be one elsewhere, so give another start point.",
                   sign);
  return failure(
      "after ", run.pool.calls(), " calls, the entry of F for ", name, " still has the mean ", model.value(j),
      " at ", x(j),
      ". F may level off before it reaches zero, or not be finite beyond. Bound that variable, or give "
      "a better start point.");
}

}  // namespace svip::detail
