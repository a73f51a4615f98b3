// Changes of variables, and the one that removes the units of x and of F.
#pragma once

#include <algorithm>
#include <svip/geometry/projector.hpp>
#include <svip/linalg/dense.hpp>

namespace svip::detail {

/// The set {u : diag(scale) u ∈ set}, in another scalar type.
template <class T, class S>
Polyhedron<T> rescaled(const Polyhedron<S>& set, const Vec<T>& scale) {
  auto result = Polyhedron<T>::box(each(set.lower().template cast<T>()).over(scale),
                                   each(set.upper().template cast<T>()).over(scale));
  const auto copy = [&](const SparseRows<S>& from, SparseRows<T>& to) {
    to.append(from.sides().template cast<T>(), [&](Index i, auto add) {
      for (const auto& entry : from.row(i))
        add(entry.column, static_cast<T>(entry.value) * scale(entry.column));
    });
  };
  copy(RowsOf::inequalities(set), RowsOf::inequalities(result));
  copy(RowsOf::equalities(set), RowsOf::equalities(result));
  return result;
}

/// The same set in another scalar type.
template <class T, class S>
Polyhedron<T> widened(const Polyhedron<S>& set) {
  if constexpr (std::same_as<T, S>) {
    return set;
  } else {
    return rescaled<T>(set, Vec<T>::Ones(set.dimension()));
  }
}

/// The set {w : B w ∈ set}. Bounds become rows: all the lower ones, if any is finite, then the upper ones.
template <class T>
Polyhedron<T> pulled_back(const Polyhedron<T>& set, const Mat<T>& b) {
  Polyhedron<T> result(b.cols());
  result.add_equalities(product<T>(set.equality_matrix(), b), set.equality_values());
  result.add_inequalities(product<T>(set.inequality_matrix(), b), set.inequality_limits());
  if (std::isfinite(set.lower().maxCoeff())) result.add_inequalities(Mat<T>(-b), Vec<T>(-set.lower()));
  if (std::isfinite(set.upper().minCoeff())) result.add_inequalities(b, set.upper());
  return result;
}

/// Fills in the scales that are zero, so that each constraint's entries are as alike in size as they can be.
/// This is Curtis and Reid's least-squares scaling, with the known scales held.
template <class T>
SVIP_COLD void scale_from_rows(const Polyhedron<T>& set, Vec<T>& scale) {
  constexpr int sweeps = 24;  // each carries a scale one row further, and a factor of two is near enough
  const Index n = scale.size();
  const Vec<T> given = scale;
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    Vec<T> logs = Vec<T>::Zero(n);
    Vec<T> counts = logs;
    for (const SparseRows<T>* rows : {&RowsOf::equalities(set), &RowsOf::inequalities(set)}) {
      for (Index i = 0; i < rows->size(); ++i) {
        T sum = 0;
        T known = 0;
        for (const auto& [j, value] : rows->row(i)) {
          sum += scale(j) > 0 ? std::log(std::abs(value) * scale(j)) : T{0};
          known += scale(j) > 0 ? 1 : 0;
        }
        for (const auto& [j, value] : rows->row(i)) {
          if (known == 0 || given(j) > 0) continue;
          logs(j) += sum / known - std::log(std::abs(value));
          counts(j) += 1;
        }
      }
    }
    Index reached = 0;
    for (Index j = 0; j < n; ++j) {
      reached += counts(j) > 0 && scale(j) == 0 ? 1 : 0;
      if (counts(j) > 0) scale(j) = std::exp(logs(j) / counts(j));
    }
    // Variables that no row ties to a known scale keep their units.
    for (Index j = 0; j < n && (reached == 0 || sweep == sweeps / 2); ++j)
      if (scale(j) == 0) scale(j) = 1;
  }
}

/// Powers of two d that bring the largest entries of D H D near one. They keep bounds exact.
/// A variable without curvature takes its scale from its couplings in H, or else in the constraints.
template <class T>
Vec<T> natural_scale(const Mat<T>& h, const Polyhedron<T>& set) {
  const Index n = h.rows();
  Vec<T> scale(n);
  const auto coupling = [&](Index j, bool weighted) {
    T largest = 0;
    for (Index i = 0; i < n; ++i)
      largest = (std::max)(largest,
                           (std::max)(std::abs(h(i, j)), std::abs(h(j, i))) * (weighted ? scale(i) : T{1}));
    return largest;
  };
  for (Index j = 0; j < n; ++j) scale(j) = h(j, j) != 0 ? 1 / std::sqrt(std::abs(h(j, j))) : T{0};
  for (Index j = 0; j < n; ++j) {
    if (scale(j) > 0) continue;
    T value = 1 / coupling(j, true);
    if (!std::isfinite(value)) value = 1 / std::sqrt(coupling(j, false));
    scale(j) = std::isfinite(value) ? value : T{0};
  }
  if (scale.minCoeff() == 0) scale_from_rows(set, scale);
  // Ruiz's equilibration shrinks the rows in which a skew part dwarfs the diagonal.
  Vec<T> largest(n);
  for (int pass = 0; pass < 8; ++pass) {
    for (Index j = 0; j < n; ++j) largest(j) = (std::max)(coupling(j, true) * scale(j), T{1});
    if (!(largest.maxCoeff() > 2)) break;
    for (Index j = 0; j < n; ++j) scale(j) /= std::sqrt(largest(j));
  }
  for (T& entry : scale) entry = std::ldexp(T{1}, std::clamp(std::ilogb(entry), -200, 200));
  return scale;
}

template <class T>
bool is_box(const Polyhedron<T>& set) {
  return set.equality_values().size() + set.inequality_limits().size() == 0;
}

/// Whether x meets the set's equalities and inequalities, to this share of their terms plus what the
/// variables' `doubts` explain. Those may be empty.
template <class T>
bool holds_rows(const Polyhedron<T>& set, const Vec<T>& x, T rounding, const Vec<T>& doubts = {}) {
  for (const SparseRows<T>* rows : {&RowsOf::equalities(set), &RowsOf::inequalities(set)}) {
    const Vec<T> sides = rows->sides();
    for (Index i = 0; i < rows->size(); ++i) {
      T excess = -sides(i);
      T allowed = rounding * std::abs(sides(i));
      for (const auto& [j, weight] : rows->row(i)) {
        excess += weight * x(j);
        allowed += std::abs(weight) * (rounding * std::abs(x(j)) + (doubts.size() > 0 ? doubts(j) : T{0}));
      }
      if ((rows == &RowsOf::equalities(set) ? std::abs(excess) : excess) > allowed) return false;
    }
  }
  return true;
}

/// The nearest point of the set in the metric diag(scale)⁻².
template <class T>
class NearestPoint {
 public:
  NearestPoint(const Polyhedron<T>& set, const Vec<T>& scale)
      : set_(set), scale_(scale), projector_(rescaled(set, scale)) {}

  Vec<T> operator()(const Vec<T>& x) {
    Vec<T> y = each(projector_.project(each(x).over(scale_))).times(scale_);
    // A lopsided metric or a far target costs digits, which a projection in the rows' own scale restores.
    if (!holds_rows<T>(set_, y, flat_rounding(epsilon<T>),
                       Vec<T>::Constant(y.size(), epsilon<T> * each(y).largest()))) {
      const Vec<T> own = natural_scale<T>(Mat<T>::Zero(y.size(), y.size()), set_);
      y = each(Projector<T>(rescaled(set_, own)).project(each(y).over(own))).times(own);
    }
    return each(y).within(set_.lower(), set_.upper());
  }

 private:
  Polyhedron<T> set_;
  Vec<T> scale_;
  Projector<T> projector_;
};

}  // namespace svip::detail
