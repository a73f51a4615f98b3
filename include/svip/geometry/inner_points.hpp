// Points away from the boundary of a set.
#pragma once

#include <optional>
#include <svip/geometry/projector.hpp>

namespace svip::detail {

/// The set with every bound and, if asked, every inequality moved in by up to `margin`.
template <class T>
Polyhedron<T> narrowed(const Polyhedron<T>& set, T margin, bool rows_too) {
  Vec<T> lower = set.lower();
  Vec<T> upper = set.upper();
  for (Index j = 0; j < set.dimension(); ++j) {
    const T step = (std::min)(margin, (upper(j) - lower(j)) / 4);
    lower(j) += step;
    upper(j) -= step;
  }
  auto result = Polyhedron<T>::box(lower, upper);
  RowsOf::equalities(result) = RowsOf::equalities(set);
  const SparseRows<T>& rows = RowsOf::inequalities(set);
  Vec<T> limits = rows.sides();
  for (Index i = 0; i < rows.size() && rows_too; ++i) {
    T length = 0;
    for (const auto& entry : rows.row(i)) length = std::hypot(length, entry.value);
    limits(i) -= margin * length;
  }
  RowsOf::inequalities(result).append(limits, [&](Index i, auto add) {
    for (const auto& [j, value] : rows.row(i)) add(j, value);
  });
  return result;
}

/// The first point near x that `suits`, among some with margins of very different sizes, since the units are
/// unknown. A variable without bounds is tried both where it is and at a positive value.
template <class T, class Project, class Suits>
SVIP_COLD std::optional<Vec<T>> first_inner_point(const Polyhedron<T>& set, const Vec<T>& x, Project project,
                                                  Suits suits) {
  for (const bool rows_too : {true, false}) {
    for (const T margin : {T{1}, T{1e-1}, T{1e-2}, T{1e2}, T{1e-4}, T{1e4}, T{1e-8}}) {
      try {
        const Polyhedron<T> inside = narrowed(set, margin, rows_too);
        for (const T shift : {T{0}, margin})
          if (const Vec<T> point = project(inside, Vec<T>(each(x) + shift)); suits(point)) return point;
      } catch (const EmptySet&) {
        continue;
      }
    }
  }
  return std::nullopt;
}

}  // namespace svip::detail
