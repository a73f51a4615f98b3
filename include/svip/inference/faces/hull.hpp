// Intervals and ellipses that span the plausible faces: the union over a confidence set for a nuisance
// parameter, as in Berger and Boos, but at an unchanged level. Its coverage is measured, not proved.
#pragma once

#include <numbers>
#include <svip/inference/findings.hpp>
#include <svip/inference/region.hpp>

namespace svip::detail {

/// Within two standard errors, or z at higher levels.
template <class T>
bool is_plausible(T violation_z, double level) {
  return violation_z <= (std::max<double>)(uncertain_z, normal_critical_value(level));
}

/// The interval of a quantity, opened towards each plausible ray along which it `changes`.
template <class T, class Change>
Interval<T> with_rays(const Findings<T>& found, double level, Interval<T> span, Change changes) {
  for (const Ray<T>& ray : found.rays) {
    if (!is_plausible(ray.violation_z, level)) continue;
    if (changes(ray.direction) > 0) span.upper = infinity<T>;
    if (changes(ray.direction) < 0) span.lower = -infinity<T>;
  }
  return span;
}

/// Visits the estimate's own face, and those whose slacks and multipliers are plausible.
template <class T, class Visit>
void for_plausible(const Findings<T>& found, double level, Visit visit) {
  visit(found.candidates.front());
  for (std::size_t i = 1; i < found.candidates.size(); ++i)
    if (is_plausible(found.candidates[i].violation_z, level)) visit(found.candidates[i]);
}

/// The quantity's interval on the face, ended at each edge that it moves in step with. It may be empty. A
/// lasso coefficient, say, keeps the sign that the face gives it.
template <class T>
Interval<T> on_face(const Candidate<T>& face, const Measured<T>& quantity, T critical) {
  constexpr T parallel = 1 - T{1e-12};  // the cosine from which two noises are one, but for rounding
  constexpr T zero_end = T{1e-9};       // standard errors: an end this near zero is a sign constraint's
  const auto& [value, error, sensitivity, batches] = quantity;
  const auto distance = [&](T z) {
    return quantity.error > 0 ? (std::max)(z * quantity.error, epsilon<T> * std::abs(quantity.value)) : T{0};
  };
  const Reach<T> reach = skewed_reach(critical, batches);
  Interval<T> span{value - distance(reach.below), value + distance(reach.above)};
  if (face.edge_z.size() == 0 || sensitivity.size() == 0 || !(error > 0)) return span;
  const Vec<T> along = transposed_times(face.edges, sensitivity);
  for (Index i = 0; i < along.size(); ++i) {
    if (std::abs(along(i)) < parallel * error) continue;
    T end = value + face.edge_z(i) * along(i);
    if (std::abs(end) < zero_end * error) end = 0;
    if (along(i) > 0) span.upper = (std::min)(span.upper, end);
    if (along(i) < 0) span.lower = (std::max)(span.lower, end);
  }
  return span;
}

/// The hull of a quantity's intervals, with the estimate. `measure` gives the quantity on one face.
template <class T, class Measure>
Interval<T> hull(const Findings<T>& found, double level, Measure measure) {
  const T critical = std::sqrt(found.pivot.quantile(level, 1));
  const T estimate = measure(found.candidates.front()).value;
  Interval<T> span{estimate, estimate};
  for_plausible(found, level, [&](const Candidate<T>& face) {
    if (const Interval<T> part = on_face<T>(face, measure(face), critical); part.width() >= 0)
      span = {(std::min)(span.lower, part.lower), (std::max)(span.upper, part.upper)};
  });
  return span;
}

template <class T>
Interval<T> widened(const Interval<T>& plain, const Span<T>& span, double level) {
  const Reach<T> reach = span.at(normal_critical_value(level));
  return {plain.lower - reach.below, plain.upper + reach.above};
}

/// The coordinate's interval before any allowance for bends.
template <class T>
Interval<T> coordinate_hull(const Findings<T>& found, Index j, double level) {
  if (found.spread == Spread::spans)
    return widened<T>({found.estimate(j), found.estimate(j)}, found.spans[static_cast<std::size_t>(j)],
                      level);
  const auto row = [j](const Mat<T>& matrix) {
    Vec<T> entries(matrix.cols());
    for (Index k = 0; k < entries.size(); ++k) entries(k) = matrix(j, k);
    return entries;
  };
  Interval<T> span = hull(found, level, [&](const Candidate<T>& face) {
    const Vec<T> sensitivity = row(face.factor);
    return Measured<T>{face.estimate(j), safe_norm(sensitivity), sensitivity,
                       found.spread == Spread::batches ? sensitivity : row(face.batches)};
  });
  if (const auto& [errors, scores] = found.releases; errors.size() > 0 && errors(j) > 0) {
    const T reach = (static_cast<T>(std::sqrt(found.pivot.quantile(level, 1))) - scores(j)) * errors(j);
    span = {(std::min)(span.lower, found.estimate(j) - reach),
            (std::max)(span.upper, found.estimate(j) + reach)};
  }
  return span;
}

template <class T>
Reach<T> reach_of(const Interval<T>& span, T centre) {
  return {centre - span.lower, span.upper - centre};
}

/// The same, widened to follow F.
template <class T>
Interval<T> coordinate_interval(const Findings<T>& found, Index j, double level) {
  if (!found.is_measured(j)) return {-infinity<T>, infinity<T>};
  const Interval<T> span =
      with_rays(found, level, coordinate_hull(found, j, level), [j](const Vec<T>& ray) { return ray(j); });
  const T blur = found.blur.size() > 0 ? found.blur(j) : T{0};
  if (found.profiles.empty()) return {span.lower - blur, span.upper + blur};
  const T centre = found.estimate(j);
  const ScoreProfile<T>& profile = found.profiles[static_cast<std::size_t>(j)];
  const Reach<T> reach = profile.widen(reach_of(span, centre));
  // An end that another face gives may lie on a bound, and must not draw back from it.
  if (profile.lean != 0 && found.candidates.size() == 1)
    return {centre - reach.below - blur, centre + reach.above + blur};
  return {(std::min)(span.lower, centre - reach.below) - blur,
          (std::max)(span.upper, centre + reach.above) + blur};
}

/// Widens the interval of a quantity with gradient c by as much as its terms widen together, but by no
/// greater factor than any.
template <class T>
Interval<T> widened_along(const Findings<T>& found, const Vec<T>& c, T centre, const Interval<T>& span,
                          double level) {
  Reach<T> extra{0, 0};
  T growth = 0;
  for (Index j = 0; j < std::ssize(found.profiles); ++j) {
    if (c(j) == 0) continue;
    const Reach<T> plain = reach_of(coordinate_hull(found, j, level), found.estimate(j));
    const Reach<T> wide = found.profiles[static_cast<std::size_t>(j)].widen(plain);
    for (const auto side : {&Reach<T>::below, &Reach<T>::above}) {
      if (!(wide.*side > plain.*side)) continue;
      ((side == &Reach<T>::above) == (c(j) > 0) ? extra.above : extra.below) +=
          std::abs(c(j)) * (wide.*side - plain.*side);
      growth = (std::max)(growth, wide.*side / plain.*side - 1);
    }
  }
  const Reach<T> plain = reach_of(span, centre);
  const T blur = found.blur.size() > 0 ? found.blur.dot(each(c).abs()) : T{0};
  const auto more = [&](T sum, T own) { return own > 0 ? (std::min)(sum, growth * own) : T{0}; };
  const auto change = [&](const Vec<T>& ray) {
    return std::abs(c.dot(ray)) > std::sqrt(epsilon<T>) * each(c).abs().dot(each(ray).abs()) ? c.dot(ray)
                                                                                             : T{0};
  };
  return with_rays<T>(found, level,
                      {span.lower - more(extra.below, plain.below) - blur,
                       span.upper + more(extra.above, plain.above) + blur},
                      change);
}

/// Moves the end at which the truth lies if the estimate is too high by `bias`.
template <class T>
Interval<T> allowing_for(T bias, const Interval<T>& span) {
  return {span.lower - (std::max)(bias, T{0}), span.upper - (std::min)(bias, T{0})};
}

/// The interval of cᵀx.
template <class T>
Interval<T> combination_interval(const Findings<T>& found, const Vec<T>& c, double level) {
  if (!found.is_measured(c)) return {-infinity<T>, infinity<T>};
  if (found.spread == Spread::spans)
    return widened<T>({c.dot(found.estimate), c.dot(found.estimate)}, combined(found.spans, c), level);
  Interval<T> span = hull(found, level, [&](const Candidate<T>& face) {
    const Vec<T> sensitivity = transposed_times(face.factor, c);
    return Measured<T>{c.dot(face.estimate), safe_norm(sensitivity), sensitivity,
                       found.spread == Spread::batches ? sensitivity : transposed_times(face.batches, c)};
  });
  for (Index k = 0; k < found.biases.cols(); ++k) span = allowing_for(c.dot(found.biases.col(k)), span);
  return widened_along(found, c, c.dot(found.estimate), span, level);
}

/// The factor by which a region in these coordinates grows, to take in the farther end of each one's
/// interval.
template <class T>
T region_growth(const Findings<T>& found, const std::vector<Index>& coordinates, double level) {
  const Candidate<T>& own = found.own_face();
  if (found.profiles.empty() && own.batches.size() == 0) return 1;
  const T critical = std::sqrt(found.pivot.quantile(level, 1));
  const Mat<T> batches = transposed(own.batches);
  T growth = 1;
  for (const Index j : coordinates) {
    Reach<T> reach = skewed_reach<T>(critical, batches.size() > 0 ? Vec<T>(batches.col(j)) : Vec<T>());
    if (!found.profiles.empty()) {
      const ScoreProfile<T>& profile = found.profiles[static_cast<std::size_t>(j)];
      reach = {profile.below.reach(reach.below), profile.above.reach(reach.above)};
    }
    growth = (std::max)({growth, reach.below / critical, reach.above / critical});
  }
  return growth;
}

/// With one plausible face, the linear model's intervals lie within the set already.
template <class T>
bool may_leave_set(const Findings<T>& found) {
  return found.largest_value &&
         (found.candidates.size() > 1 || !found.profiles.empty() || found.spread == Spread::spans);
}

/// Cuts an interval for cᵀx down to the values that the set allows.
template <class T>
Interval<T> clipped(const Findings<T>& found, const Vec<T>& c, const Interval<T>& span) {
  if (!(span.width() > 0) || !may_leave_set(found)) return span;
  // The estimate is in the set, so rounding in the set's extent must not cut it off.
  const T centre = c.dot(found.estimate);
  return {(std::max)(span.lower, (std::min)(centre, -found.largest_value(-c, span.width()))),
          (std::min)(span.upper, (std::max)(centre, found.largest_value(c, span.width())))};
}

/// Rounds outwards, so that an error below S's resolution does not give zero width.
template <class S, class T>
Interval<S> outwards(const Interval<T>& span) {
  Interval<S> result{static_cast<S>(span.lower), static_cast<S>(span.upper)};
  if (T{result.lower} > span.lower) result.lower = std::nextafter(result.lower, -infinity<S>);
  if (T{result.upper} < span.upper) result.upper = std::nextafter(result.upper, infinity<S>);
  return result;
}

/// The face's factor for the rows of `pick`, or for all variables, with the blur as one more standard error.
template <class T>
Mat<T> blurred_factor(const Findings<T>& found, const Candidate<T>& face, const Mat<T>& pick = {}) {
  Mat<T> factor = pick.size() > 0 ? product(pick, face.factor) : face.factor;
  for (Index k = 0; k < found.thickness.cols(); ++k)
    append_column<T>(
        factor, pick.size() > 0 ? times<T>(pick, found.thickness.col(k)) : Vec<T>(found.thickness.col(k)));
  for (Index j = 0; j < found.blur.size(); ++j) {
    const Vec<T> column = pick.size() > 0 ? Vec<T>(pick.col(j)) : Vec<T>(Vec<T>::Unit(factor.rows(), j));
    // Where the noise is larger the blur would only add directions that leave the face.
    if (column.norm() > 0 && found.blur(j) > face.factor.row(j).norm())
      append_column<T>(factor, column, found.blur(j));
  }
  return factor;
}

/// A covariance for the two rows of `pick` whose ellipse encloses their simultaneous spans.
template <class T>
Mat<T> spanning_covariance(const Findings<T>& found, const Mat<T>& pick, double level) {
  constexpr T endless = T{1e100};  // whose square is still finite
  Mat<T> covariance = Mat<T>::Zero(2, 2);
  for (Index i = 0; i < 2; ++i) {
    const Reach<T> reach =
        combined<T>(found.spans, transposed(pick).col(i)).at(normal_critical_value(std::sqrt(level)));
    covariance(i, i) = 2 * std::pow((std::min)((std::max)(reach.below, reach.above), endless), 2);
  }
  return covariance / found.pivot.quantile(level, covariance(0, 0) > 0 && covariance(1, 1) > 0 ? 2 : 1);
}

/// A covariance for the two rows of `pick` whose ellipse about the estimate encloses that of each face.
template <class T>
Mat<T> enclosing_covariance(const Findings<T>& found, const Mat<T>& pick, double level) {
  if (found.spread == Spread::spans) return spanning_covariance(found, pick, level);
  const Vec<T> centre = times(pick, found.estimate);
  std::vector<Region<T>> parts;
  Mat<T> total = Mat<T>::Zero(2, 2);
  for_plausible(found, level, [&](const Candidate<T>& face) {
    const Mat<T> covariance = outer(blurred_factor(found, face, pick));
    const Vec<T> own = times(pick, face.estimate);
    total += covariance + outer<T>((own - centre) / 2);
    parts.push_back(region_of<T>(own, covariance, level, found.pivot));
  });
  const Region<T> trial = region_of<T>(centre, total, level, found.pivot);
  if (parts.size() == 1 || trial.degrees_of_freedom() == 0) return total;
  constexpr int outline_points = 64;
  constexpr T shortfall = T{1.01};  // the most by which so many points miss an outline's farthest
  T farthest = 0;
  for (const Region<T>& part : parts) {
    const Mat<T> shape = part.shape();
    for (int i = 0; i < outline_points; ++i) {
      const T angle = 2 * std::numbers::pi_v<T> * static_cast<T>(i) / outline_points;
      const T distance = trial.squared_distance(
          Vec<T>(part.centre() + times<T>(shape, Vec<T>{{std::cos(angle), std::sin(angle)}})));
      if (std::isfinite(distance)) farthest = (std::max)(farthest, distance);
    }
  }
  return total * (shortfall * farthest / trial.threshold());
}

}  // namespace svip::detail
