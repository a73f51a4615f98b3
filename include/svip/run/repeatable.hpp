// Whether the oracle gives one answer for each sample and point.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/run/setting.hpp>

namespace svip::detail {

/// Throws if F differs between two calls at x, where it has terms of this size. At a kink it may, since a
/// warm-started solver returns any subgradient. All of those have one slope along a line, at almost every
/// point of it, so the oracle is at fault only if that differs too.
template <class T>
SVIP_COLD void require_repeatable(const RunSetting<T>& run, const Vec<T>& x, const Vec<T>& terms) {
  constexpr T of_size = T{0.01};  // the line's length: far beyond the tolerance of a linear program
  const Polyhedron<T>& set = run.problem.set;
  // Enough to catch a coin that the oracle tosses. A differenced loss is called several times for each.
  const std::vector<Index> samples = run.batch.first(
      (std::min<Index>)(run.batch.pilot(run.problem.source.has_map ? 16 : 4), block_for(x.size())));
  // A map that solves or sums inexactly may differ in the digits that differences would lose anyway.
  const Vec<T> tolerances = (std::max)(T{1e-6}, formula_rounding(run.precision())) * terms;
  const auto differs_on_lines = [&] {
    if (x.size() > max_dense_dimension && !is_box(set)) return true;
    const Vec<T> sizes = each(x).abs().at_least(1);
    NearestPoint<T> nearest(set, sizes);
    Rng rng(0);
    const Vec<T> way = sizes.unaryExpr([&](T size) { return of_size * size * static_cast<T>(rng.normal()); });
    for (const T sign : {T{1}, T{-1}}) {
      const Vec<T> move = (nearest(x + sign * way) - x) * static_cast<T>(rng.uniform(0.25, 0.75));
      const Mat<T> first = run.batch.values_at(x + move, samples);
      const Vec<T> gaps = transposed_times<T>(run.batch.values_at(x + move, samples) - first, move);
      if (each(gaps).largest() > tolerances.dot(each(move).abs())) return true;
    }
    return false;
  };

  const Mat<T> first = run.batch.values_at(x, samples);
  const Mat<T> second = run.batch.values_at(x, samples);
  for (Index i = 0; i < first.cols(); ++i) {
    for (Index j = 0; j < x.size(); ++j) {
      if (!(std::abs(first(j, i) - second(j, i)) > tolerances(j))) continue;
      if (!differs_on_lines()) return;
      fail("the oracle's map gave two answers for one sample and point: entry ", j, " was ", first(j, i),
           " and then ", second(j, i), ". Draw all randomness in `sample`, and keep it in the Sample");
    }
  }
}

}  // namespace svip::detail
