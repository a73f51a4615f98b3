// The one way out of solve, minimise and regress: it holds what is true of every good result.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/inference/findings.hpp>

namespace svip::detail {

/// Puts the estimate exactly on each bound that is active or that it oversteps, if it is within `doubts` of
/// it. Returns whether it then meets the bounds, and lies on those that are called active.
template <class T>
bool settle_on_bounds(Findings<T>& found, const Vec<T>& doubts) {
  const auto put = [&](Index j, T bound) {
    const T x = found.estimate(j);
    if (!(std::abs(x - bound) <= doubts(j))) return false;
    for (Candidate<T>& face : found.candidates)
      if (face.estimate(j) == x) face.estimate(j) = bound;
    found.estimate(j) = bound;
    return true;
  };
  for (Index j = 0; j < found.lower.size(); ++j)
    if (!put(j, std::clamp(found.estimate(j), found.lower(j), found.upper(j)))) return false;
  return std::all_of(found.constraints.begin(), found.constraints.end(), [&](const auto& entry) {
    const auto& [kind, j] = entry.first;
    const bool is_lower = kind == Constraint::Kind::lower_bound;
    return entry.second != ConstraintState::active || (!is_lower && kind != Constraint::Kind::upper_bound) ||
           put(j, is_lower ? found.lower(j) : found.upper(j));
  });
}

/// Whether the estimate lies on each inequality that is called active, as far as `doubts` can tell.
template <class T>
bool lies_on_active_rows(const Findings<T>& found, const SparseRows<T>& rows, const Vec<T>& doubts) {
  return std::all_of(found.constraints.begin(), found.constraints.end(), [&](const auto& entry) {
    if (entry.second != ConstraintState::active || entry.first.kind != Constraint::Kind::inequality)
      return true;
    T slack = rows.sides()(entry.first.index);
    for (const auto& [j, weight] : rows.row(entry.first.index))
      slack -= weight * found.estimate(j) + std::abs(weight) * doubts(j);
    return slack <= 0;
  });
}

/// What is wrong with usable findings, or null. Intervals are built about the own face's estimate and cut to
/// the set, so they hold an estimate that is that one, lies in the set, and has errors that are numbers.
template <class T>
const char* flaw_of(Findings<T>& found, const Polyhedron<T>& set, T precision) {
  if (!all_finite(found.estimate)) return "is not finite";
  const Vec<T> errors = row_norms(found.own_face().factor);
  const auto is_sound = [](const Span<T>& span) {
    const Reach<T> reach = span.at(span_scores.front());
    return reach.below >= 0 && reach.above >= 0;
  };
  if (!(each(errors) >= 0).all() || !std::all_of(found.spans.begin(), found.spans.end(), is_sound))
    return "has an error that is not a number";
  // A variable that should be zero keeps the rounding of the others.
  const Vec<T> sizes = each(found.estimate).abs() + (each(errors) < infinity<T>).select(errors, 0);
  Vec<T> doubts = point_rounding(precision) * each(sizes) +
                  flat_rounding(epsilon<T>) * (std::max)(sizes.maxCoeff(), T{1});
  if (found.blur.size() > 0) doubts += found.blur;
  for (Index j = 0; const Span<T>& span : found.spans) doubts(j++) += span.blur;
  if (!(each(found.own_face().estimate - found.estimate).abs() <= doubts).all())
    return "lies outside its own intervals";
  found.candidates.front().estimate = found.estimate;
  if (!settle_on_bounds(found, doubts) || !holds_rows<T>(set, found.estimate, 0, doubts) ||
      (set.inequality_limits().size() > 0 && !lies_on_active_rows(found, RowsOf::inequalities(set), doubts)))
    return "lies outside the set, or off a constraint that was found active";
  return nullptr;
}

/// The findings, or a refusal if they fail. `set` gives the rows, and the findings their own bounds.
template <class T>
SVIP_COLD Findings<T> released(Findings<T> found, const Polyhedron<T>& set, T precision) {
  if (const char* flaw = found.usable() ? flaw_of(found, set, precision) : nullptr) {
    found.null_directions = {};
    found.loss = {};
    found.gap = {};
    found.mark_failed(Status::no_solution,
                      text("the estimate ", flaw,
                           ", so too many digits were lost. Rescale the variables, or remove constraints "
                           "that are nearly dependent."));
  }
  return found;
}

}  // namespace svip::detail
