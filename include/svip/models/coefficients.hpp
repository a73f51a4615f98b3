// The way back from a design's variables to the coefficients.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/models/design.hpp>

namespace svip::detail {

/// Keeps the given constraints, under their own names and in their own order and scale.
template <class T>
SVIP_COLD void express_constraints(const Design<T>& design, const Mat<T>& a, Findings<T>& found) {
  const Index inequalities = design.given().inequality_limits().size();
  const std::vector<Constraint> mixed = design.mixed_bounds(a);
  std::vector<std::tuple<Constraint::Kind, Index, Index, T>>
      kept;  // with its place, and its multiplier's factor
  for (Index i = 0; const auto& [constraint, state] : found.constraints) {
    const auto [kind, index] = constraint;
    if (kind == Constraint::Kind::lower_bound || kind == Constraint::Kind::upper_bound) {
      kept.emplace_back(kind, index, i, design.loss_unit(1 / a(index, index)));
    } else if (kind == Constraint::Kind::equality || index < inequalities) {
      kept.emplace_back(kind, index, i, design.loss_unit());
    } else if (index - inequalities < std::ssize(mixed)) {
      const Constraint bound = mixed[static_cast<std::size_t>(index - inequalities)];
      kept.emplace_back(bound.kind, bound.index, i, design.loss_unit());
    }
    ++i;
  }
  std::sort(kept.begin(), kept.end());
  const auto states = std::exchange(found.constraints, {});
  for (const auto& [kind, index, place, factor] : kept)
    found.constraints.emplace_back(Constraint{kind, index}, states[static_cast<std::size_t>(place)].second);
  for (Candidate<T>& face : found.candidates) {
    for (Vec<T>* values : {&face.multipliers, &face.multiplier_errors}) {
      const Vec<T> all = std::exchange(*values, Vec<T>(std::ssize(kept)));
      for (Index i = 0; const auto& [kind, index, place, factor] : kept) (*values)(i++) = all(place) * factor;
    }
  }
}

/// Rewrites findings about u as findings about the coefficients, without the lifted variables and their rows.
template <class T>
SVIP_COLD void express(const Design<T>& design, Findings<T>& found) {
  const Index p = design.terms;
  const Mat<T> a = design.to_coefficients();
  const Vec<T> base = times(a, design.origin);
  const Polyhedron<T> given = design.given();
  const auto mapped = [&](const Mat<T>& columns) { return product<T>(a, columns.topRows(p)); };
  // What rounding leaves between a coefficient and its bound goes.
  const auto coefficients = [&](const Vec<T>& u) -> Vec<T> {
    if (u.size() == 0) return Vec<T>::Zero(p);
    const Vec<T> rounding = solver_rounding<T>() * (magnitudes<T>(a, u.head(p)) + base.cwiseAbs());
    Vec<T> x = base + mapped(u);
    for (const Vec<T>* bound : {&given.lower(), &given.upper()})
      x = ((x - *bound).array().abs() <= rounding.array()).select(*bound, x);
    return x;
  };
  found.names.variables = term_names(*design.model, p - design.first);
  found.estimate = coefficients(found.estimate);
  found.lower = given.lower();
  found.upper = given.upper();
  for (Candidate<T>& face : found.candidates) {
    const Vec<T> rounding = solver_rounding<T>() * magnitudes<T>(a, row_norms(face.factor).head(p));
    face.estimate = coefficients(face.estimate);
    face.factor = mapped(face.factor);
    face.factor =
        scaled<T>((row_norms(face.factor).array() > rounding.array()).template cast<T>(), face.factor);
    if (face.batches.size() > 0) face.batches = mapped(face.batches);
  }
  const std::vector<Span<T>> spans = std::exchange(found.spans, {});
  for (Index j = 0; j < p && !spans.empty(); ++j)
    found.spans.push_back(combined<T>({spans.begin(), spans.begin() + p}, a.row(j).transpose()));
  for (Ray<T>& ray : found.rays) ray.direction = mapped(ray.direction);
  if (found.thickness.size() > 0) found.thickness = mapped(found.thickness);
  express_constraints(design, a, found);
  if (found.null_directions.size() > 0) {
    found.null_directions = mapped(found.null_directions);
    found.null_errors = magnitudes<T>(a, found.null_errors.head(p));
  }
  if (found.largest_value)
    found.largest_value = [a, base, size = design.dimension(), inner = found.largest_value](const Vec<T>& c,
                                                                                            T width) {
      Vec<T> turned = Vec<T>::Zero(size);
      turned.head(c.size()) = transposed_times(a, c);
      return c.dot(base) + inner(turned, width);
    };
  if (!found.region_statistic) return;
  found.region_statistic = [make = found.region_statistic, a, base, lifts = design.penalised] {
    RegionStatistic<T> statistic = make();
    statistic.at = [inner = statistic.at, back = inverted(a), base, lifts](const Vec<T>& x) {
      Vec<T> u(x.size() + lifts);
      u.head(x.size()) = times<T>(back, x - base);
      u.tail(lifts) = u.segment(x.size() - lifts, lifts).cwiseAbs();
      return inner(u);
    };
    return statistic;
  };
}

}  // namespace svip::detail
