// How long a chord should be for differences of F along it, whatever the units.
#pragma once

#include <svip/differences/stencil.hpp>
#include <svip/geometry/scaling.hpp>
#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// The change of a sample's F over a long chord, in units of the noise: at a median, 29% of 1,000 samples
/// jump. It grows as the root of the length, which shrinks as k^−1/5.
template <class T>
T long_change(T samples) {
  return T{1.08} * std::pow((std::max)(samples, T{500}) / 1000, T{-0.1});
}

/// How much more F changes on one half of a chord than on the other: one at the limit. `bend` is the
/// difference of the halves, with its standard error, and `change` their sum.
template <class T>
T unevenness(T bend, T error, T change) {
  constexpr T most_asymmetry = T{0.3};  // the slope is then off by about its square
  constexpr T by_chance = T{1.5};       // standard errors
  return (bend - by_chance * error) / (most_asymmetry * change);
}

/// The most by which a variable's scale is taken to differ from one, or from its size.
template <class T>
inline constexpr T any_units = T{1e15};

template <class T>
struct LengthSearch {
  T start;
  T shortest;                 // below this, rounding in x would show
  T longest;                  // beyond this, a direction without any response is taken to have none
  T power;                    // the response grows about as the length to the power 1 / this
  T tolerance;                // the factor by which the response may miss its target
  bool overshoot;             // which side to take if the response leaps past its target
  T bracket;                  // the ratio of lengths within which such a leap is to be found
  T largest_factor = T{1e3};  // of one round's change in length
};

/// The length at which some variable moves by its own size, or by `least` if that is larger.
template <class T>
T own_size(const Vec<T>& direction, const Vec<T>& x, T least) {
  T length = infinity<T>;
  for (Index j = 0; j < x.size(); ++j)
    if (direction(j) != 0)
      length = (std::min)(length, (std::max)(std::abs(x(j)), least) / std::abs(direction(j)));
  return length;
}

/// From x, a point of the set, by t to either side along one variable, and back into the set.
template <class T>
Chord<T> axis_chord(NearestPoint<T>& nearest, const Polyhedron<T>& set, const Vec<T>& x, Index j, T t) {
  // A target far beyond a bound would only leave its rounding in the other variables.
  const auto end = [&](T move) {
    Vec<T> y = x;
    y(j) = std::clamp(x(j) + move, set.lower()(j), set.upper()(j));
    return nearest(y);
  };
  Chord<T> chord{end(t), end(-t)};
  chord.length = std::abs(chord.high(j) - chord.low(j));
  return chord;
}

/// The length at which `response(length, chord)`, relative to its target, is near one. A response that is not
/// finite counts as too large. Where it levels off short of that, or the set keeps the chord from growing, a
/// search that overshoots aims instead at a part of what it reached.
template <class T>
T search_length(const LengthSearch<T>& rule, const typename Stencil<T>::ChordAt& chord_at,
                const std::function<T(T, const Chord<T>&)>& response) {
  constexpr int most_rounds = 48;  // enough to cross the range of double, and then to bisect
  const T largest_factor = rule.largest_factor;
  constexpr T least_growth = T{1.001};  // a chord that grows less has met the set's edge
  constexpr T wild_response = T{1e6};   // an overshoot beyond this is of no use
  constexpr T margin = T{0.1};          // a guess this near an end of the bracket gives way to its middle
  constexpr T below_plateau = T{0.55};  // which 30% of all the jumps give
  T plateau = 1;
  T high_response = 0;
  T low = 0;
  T high = infinity<T>;
  T low_response = 0;
  T low_length = 0;
  T t = rule.start;
  T acceleration = 1;  // grows until the target is bracketed, in case the response has levelled off
  for (int round = 0; round < most_rounds; ++round) {
    const Chord<T> chord = chord_at(t);
    const T q = response(t, chord) / plateau;
    if (q * rule.tolerance >= 1 && q <= rule.tolerance) return t;
    if (q < 1) {
      if (high == infinity<T> && (chord.length <= least_growth * low_length || t >= rule.longest)) {
        if (!(q > 0) || plateau < 1) return rule.start;
        if (!rule.overshoot) return t;
        plateau = below_plateau * q;
        t = rule.start;
        low = low_length = 0;
        acceleration = 1;
        continue;
      }
      low = t;
      low_response = q;
      low_length = chord.length;
    } else {
      // What has stayed level over so long a way is most likely a step at the point, which one look confirms.
      const bool is_level =
          low == 0 && q == high_response && std::isfinite(q) && t * largest_factor <= rule.start;
      const T floor = (std::max)(rule.start / any_units<T>, rule.shortest);
      high = t;
      high_response = q;
      if (t <= (is_level ? floor : rule.shortest)) break;
      if (is_level) {
        t = floor;
        continue;
      }
    }
    if (low > 0 && high < infinity<T>) acceleration = 1;
    const T guess = std::isfinite(q) ? std::pow(q, -rule.power * acceleration) : T{0};
    if (round > 0) acceleration *= 2;
    t = (std::max)(t * std::clamp(guess, 1 / largest_factor, largest_factor), rule.shortest);
    if (low == 0 || high == infinity<T>) continue;
    if (high <= rule.bracket * low) break;
    if (const T place = std::log(t / low) / std::log(high / low);
        !(place > margin && place < 1 - margin) || q == 0)
      t = std::sqrt(low) * std::sqrt(high);
  }
  // A response that no shortening reduces is a step at the point itself, which says nothing of the scale.
  if (low == 0) return rule.overshoot ? rule.start : t;
  if (rule.overshoot && high < infinity<T> && high_response < wild_response) return high;
  return low_response > 0 ? low : (std::min)(rule.start, low);
}

}  // namespace svip::detail
