// What a joint region needs beyond its coordinates' intervals, where F bends.
#pragma once

#include <svip/newton/answer_check.hpp>
#include <svip/newton/dense/context.hpp>

namespace svip::detail {

/// Noise from fewer sources than variables leaves the region flat. But if F bends by this part of a
/// standard error, errors of that order go in every direction.
template <class T>
SVIP_COLD Mat<T> region_thickness(const Findings<T>& found, const Models<T>& models, T bend) {
  constexpr T cancelled = T{1e-10};  // of a variance: rounding
  constexpr T most = T{0.03};        // which adds nothing to a standard error
  const LinearModel<T>& held = models.held;
  if (!(bend > std::sqrt(cancelled)) || !found.ok()) return {};
  const Vec<T> sizes = each(held.scatter.diagonal()).sqrt();
  const Vec<T> units = reciprocals(sizes);
  Mat<T> correlations = scaled(units, held.scatter, units);
  correlations.diagonal().setOnes();
  if (cholesky(shifted(correlations, -cancelled)).size() > 0) return {};
  const auto [variances, axes] = symmetric_spectrum(correlations);
  const Vec<T> errors = (std::min)(bend, most) * models.all.errors();
  return product(found.own_face().sensitivity,
                 scaled<T>(errors, axes, (each(variances) < cancelled).select(1, 0)));
}

/// Each coordinate sees only an average of the bends, but a region must reach far enough in every
/// direction. F flattens against its mean bend, and ever shorter turns from there lead to where it changes
/// least. `effort` is the share of the usual search that it may make.
template <class T, class Gauge>
SVIP_COLD T growth_for_bends(const Candidate<T>& face, Gauge& gauge, T effort) {
  const int starts = static_cast<int>(std::ceil(6 * effort));
  const int turns = static_cast<int>(std::ceil(8 * effort));
  constexpr T nudge = T{0.1};
  constexpr T tolerance = T{1.1};  // for the very worst direction, in which the truth seldom lies
  // The columns of `axes` are one standard error long, and `weights` gives the score along each.
  const Vec<T> errors = row_norms(face.factor);
  const Vec<T> units = errors.unaryExpr([](T error) { return error > 0 ? 1 / error : T{0}; });
  const auto [variances, vectors] = symmetric_spectrum(outer(scaled(units, face.factor)));
  Mat<T> axes(errors.size(), 0);
  Mat<T> duals = axes;
  for (Index k = 0; k < variances.size(); ++k) {
    if (!(variances(k) > std::sqrt(epsilon<T>))) continue;
    append_column<T>(axes, each(vectors.col(k)).times(errors), std::sqrt(variances(k)));
    append_column<T>(duals, each(vectors.col(k)).times(units), 1 / std::sqrt(variances(k)));
  }
  const Index rank = axes.cols();
  if (rank < 2) return 1;
  const Mat<T> weights = inner(duals, face.sensitivity);
  const auto radius = static_cast<T>(std::sqrt(chi_squared_quantile(0.9, rank)));
  const auto gaps_at = [&](const Vec<T>& u) {
    Vec<T> gaps(rank);
    for (Index k = 0; const ScoreTerms<T>& terms :
                      gauge.measure(times(axes, u), weights, Vec<T>::Ones(rank), glance_samples))
      gaps(k++) = terms.gap;
    return gaps;
  };
  Rng rng(0);
  Vec<T> u = Vec<T>::Zero(rank);
  for (int start = 0; start < starts; ++start) {
    const Vec<T> deviation = random_deviation<T>(Mat<T>::Identity(rank, rank), rng);
    u -= gaps_at(deviation) + gaps_at(-deviation);
  }
  T growth = 1;
  for (int turn = 0; turn < turns && all_finite(u) && u.norm() > 0; ++turn) {
    u *= growth * radius / u.norm();
    const Vec<T> gaps = gaps_at(u);
    const Vec<T> score = u + gaps;
    if (score.norm() > 0) growth = (std::max)(growth, u.norm() / score.norm());
    // The gradient of half its square, if F's slopes are symmetric, less the part that only shortens u.
    const Vec<T> gradient = score + (gaps_at(u + nudge * score) - gaps) / nudge;
    const Vec<T> turning = gradient - gradient.dot(u) / u.squaredNorm() * u;
    if (turning.norm() > 0) u -= u.norm() / (turning.norm() * static_cast<T>(turn + 3)) * turning;
  }
  return growth > tolerance ? growth : T{1};
}

}  // namespace svip::detail
