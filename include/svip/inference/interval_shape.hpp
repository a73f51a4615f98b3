// The two reasons for an interval to reach farther on one side: skewed noise, and an F that is not linear.
#pragma once

#include <algorithm>
#include <cmath>
#include <svip/core/types.hpp>
#include <vector>

namespace svip::detail {

/// Distances from an estimate to the ends of its interval.
template <class T>
struct Reach {
  T below;
  T above;
};

/// In standard errors, for an estimate whose error is the sum of these centred batch terms. On the side of a
/// long tail the samples tend to lack large values and their variance at once, which Hall's cubic
/// transformation of the t-statistic allows for. Neither side is shortened.
template <class T>
Reach<T> skewed_reach(T critical, const Vec<T>& batches) {
  constexpr T significant = 3;  // standard errors of the skewness: less moves an end by under 5%
  const T size = batches.size() > 0 ? batches.norm() : T{0};
  if (!(size > 0)) return {critical, critical};
  T skewness = 0;
  for (const T term : batches) skewness += (term / size) * (term / size) * (term / size);
  if (std::abs(skewness) * static_cast<T>(batches.size()) < significant * std::sqrt(T{6}))
    return {critical, critical};
  // The cubic's inverse turns back where its argument passes zero, so a greater skewness counts as that one.
  const T turning = (std::sqrt(9 * critical * critical + 6) - 3 * critical) / 3;
  const T a = (std::min)(std::abs(skewness) / 3, turning);
  const T far = (std::max)(critical, (1 - std::cbrt(1 - 3 * a * (critical + a / 2))) / a);
  return skewness > 0 ? Reach<T>{critical, far} : Reach<T>{far, critical};
}

/// The score statistic z that F itself gives at some distances t from the estimate, in its standard errors.
/// For a linear F with constant noise, z = t.
template <class T>
struct ScoreCurve {
  struct Knot {
    T distance;
    T score;
  };
  std::vector<Knot> knots;  // ascending; none if F agrees with the model
  bool levels_off = false;  // whether the last score holds for ever

  /// The farthest distance at which the score is under `critical`, or that itself if it is farther.
  [[nodiscard]] T reach(T critical) const {
    if (knots.empty() || !(critical > 0 && critical < infinity<T>)) return critical;
    std::size_t rejected = knots.size();
    while (rejected > 0 && knots[rejected - 1].score >= critical) --rejected;
    const Knot last = rejected > 0 ? knots[rejected - 1] : Knot{0, 0};
    if (rejected == knots.size())
      return levels_off ? infinity<T> : critical * (std::max)(T{1}, last.distance / last.score);
    const Knot next = knots[rejected];
    if (next.score == infinity<T>) return (std::max)(critical, next.distance);
    return (std::max)(critical, std::lerp(last.distance, next.distance,
                                          (critical - last.score) / (next.score - last.score)));
  }
};

/// How one coordinate's interval follows F.
template <class T>
struct ScoreProfile {
  T error = 0;  // the unit of its distances; zero if F agrees with the model
  ScoreCurve<T> below;
  ScoreCurve<T> above;
  T lean = 0;  // for a mild parabola, in place of those: the share of its reach that the upper end gains from
               // the lower

  /// From the distances that the linear model gives.
  [[nodiscard]] Reach<T> widen(const Reach<T>& plain) const {
    if (error == 0 || lean != 0) return {(1 - lean) * plain.below, (1 + lean) * plain.above};
    return {error * below.reach(plain.below / error), error * above.reach(plain.above / error)};
  }
};

}  // namespace svip::detail
