// What the intervals on a staircase ask of a method that solves its samples.
#pragma once

#include <svip/cuts/bundle.hpp>
#include <svip/geometry/cutting_planes.hpp>
#include <svip/geometry/scaling.hpp>

namespace svip::detail {

/// Of a variable's scale. A slope would move it five times as far, with as many samples as count.
template <class T>
inline constexpr T no_move = T{1e-3};

/// Cuts within the ramps of a differenced loss could be wrong, so they stop well before.
template <class T>
T cutting_precision(T precision) {
  constexpr T several_ramps = T{1.5e-8};
  return is_coarse(precision) ? (std::max)(precision, several_ramps) : precision;
}

/// A solution of the samples' own problem.
template <class T>
struct Vertex {
  Vec<T> point;
  Vec<T> blur{};       // how far each variable may be off
  Vec<T> force{};      // the mean of F there, with each step as far up as balances it
  bool solves = true;  // if not, the point is where the search gave up
};

/// The same under a force on one variable.
template <class T>
struct Pulled {
  Vec<T> point;
  Vec<T> extent;
  Ending ending;
};

template <class T>
class StaircaseSolver {
 public:
  StaircaseSolver() = default;
  StaircaseSolver(const StaircaseSolver&) = delete;
  StaircaseSolver& operator=(const StaircaseSolver&) = delete;
  virtual ~StaircaseSolver() = default;

  /// As exactly as rounding allows, or `roughly`, to about a scale. It gives up on a long way once the calls
  /// are spent.
  virtual Vertex<T> vertex(bool roughly, const std::function<bool()>& is_spent) = 0;
  /// For f − force · e_j. A move under `least` need not be told from none.
  virtual Pulled<T> pulled(const Vec<T>& vertex, Index j, T force, T least) = 0;
};

/// The number with the fewest digits within a distance of x.
template <class T>
T roundest(T x, T distance) {
  if (std::abs(x) <= distance) return 0;
  for (int places = 0; places <= std::numeric_limits<T>::digits10 && distance > 0; ++places) {
    const T unit = std::pow(T{10}, static_cast<T>(places));
    if (const T rounded = std::round(x * unit) / unit; std::abs(rounded - x) <= distance) return rounded;
  }
  return x;
}

/// A variable that is known to half its digits is put on its bound, or on a round number, since an outcome
/// may jump there too.
template <class T>
SVIP_COLD Vertex<T> rounded_off(Vertex<T> found, const Polyhedron<T>& set, const Vec<T>& scales,
                                T precision) {
  constexpr T roundings = 16;
  // Times the root of the precision: an inexact oracle, or a constraint's force, may cost the last cuts that
  // much.
  constexpr T half_digits = 128;
  for (Index j = 0; j < scales.size(); ++j) {
    T& x = found.point(j);
    T& blur = found.blur(j);
    blur += roundings * (cutting_precision(precision) * std::abs(x) + solver_rounding<T>() * scales(j));
    if (blur > half_digits * std::sqrt(cutting_precision(precision)) * (std::abs(x) + scales(j))) continue;
    const T bound = x - set.lower()(j) < set.upper()(j) - x ? set.lower()(j) : set.upper()(j);
    const bool on_bound = std::abs(x - bound) <= blur;
    x = on_bound ? bound : roundest(x, blur);
    blur = on_bound ? 0 : 2 * blur;
  }
  // A row that those digits break is mended by the variables that were known least well.
  if (!holds_rows(set, found.point, flat_rounding(precision))) {
    const Vec<T> rounded = found.point;
    found.point = NearestPoint<T>(set, found.blur + solver_rounding<T>() * scales)(rounded);
    found.point = (each(found.blur) > 0 || each(found.point - rounded).abs() > epsilon<T> * scales)
                      .select(found.point, rounded);
    found.blur += each(found.point - rounded).abs();
  }
  return found;
}

}  // namespace svip::detail
