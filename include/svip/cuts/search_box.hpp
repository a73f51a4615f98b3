// Where cutting planes start: a box about a point, as large as the distances over which F changes.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/geometry/cutting_planes.hpp>

namespace svip::detail {

/// Samples, of which several jump over a variable's scale.
inline constexpr std::int64_t scale_pilot = 96;

/// For each variable, the move from the model's point over which a sample's F changes by half its noise. A
/// step at the point itself says nothing of that, so chords start just beside it.
template <class T>
SVIP_COLD Vec<T> step_scales(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model) {
  constexpr T tolerance = 2;
  constexpr T slight_overshoot = T{1.05};
  constexpr T range = T{1e15};        // of the search, to either side
  constexpr T least_part = T{1e-12};  // of a chord, that is left out
  constexpr T most_part = T{0.125};
  constexpr T ramps = 16;  // the width of a step in a differenced loss, with a margin
  const Vec<T>& x = model.point;
  const Index n = x.size();
  const Vec<T> noise = model.noise();
  // Noise that is in proportion to a variable at zero is only rounding beside the others'.
  const T rounding = solver_rounding<T>() * noise.maxCoeff();
  const Vec<T> sizes = (noise.array() > rounding).select(noise, model.value.cwiseAbs()) / 2;
  const Vec<T> weights = (sizes.array() > rounding).select(sizes.cwiseInverse(), 0);
  const std::vector<Index> samples = batch.first(scale_pilot);
  const auto change = [&](const Vec<T>& high, const Vec<T>& low) {
    const Mat<T> changes = scaled<T>(weights, batch.values_at(high, samples) - batch.values_at(low, samples));
    return all_finite(changes) ? row_norms(changes).maxCoeff() / std::sqrt(static_cast<T>(samples.size()))
                               : infinity<T>;
  };
  NearestPoint<T> nearest(set, natural_scale<T>(Mat<T>::Zero(n, n), set));
  const Vec<T> centre = nearest(x);
  Vec<T> scales(n);
  for (Index j = 0; j < n; ++j) {
    const auto chord_at = [&](T t) { return axis_chord(nearest, set, centre, j, t); };
    const T start = x(j) != 0 ? std::abs(x(j)) : T{1};
    const auto response = [&](T t, const Chord<T>& outer) {
      const Chord<T> inner = chord_at(std::clamp(ramps * std::sqrt(batch.precision()) * std::abs(x(j)),
                                                 least_part * (std::min)(t, start), most_part * t));
      return (std::max)(change(outer.high, inner.high), change(inner.low, outer.low));
    };

    const T shortest = (std::max)(start / range, std::sqrt(batch.precision()) * std::abs(x(j)));
    const T length = search_length<T>(
        {start, shortest, (std::max)(start, T{1}) * range, 1, tolerance, true, slight_overshoot}, chord_at,
        response);
    const T reached = chord_at(length).length;
    scales(j) = reached > 0 ? (std::min)(length, reached) : length;
  }
  return scales;
}

/// Whether F falls along the variables over these scales, as −F does for a monotone F.
template <class T>
SVIP_COLD bool falls_about(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x,
                           const Vec<T>& scales) {
  constexpr T clearly = T{0.1};  // a cosine, which the noise of a skew map does not reach
  const Stencil<T> stencil(set, x, Vec<T>(2 * scales), batch.precision());
  T rise = 0;
  T most = 0;
  for (const Chord<T>& chord : stencil.chords()) {
    const Vec<T> change = batch.mean_at(chord.high, scale_pilot) - batch.mean_at(chord.low, scale_pilot);
    rise += change.dot(chord.high - chord.low);
    most += change.cwiseProduct(scales).norm() * Vec<T>(chord.high - chord.low).cwiseQuotient(scales).norm();
  }
  return rise < -clearly * most;
}

/// Whether x lies on no bound or inequality, so that it solves −F if it solves F.
template <class T>
bool is_unconstrained(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales) {
  const Vec<T> blur = T{1e-6} * scales;  // well above that of a vertex
  const Vec<T> slacks = set.inequality_limits() - times(set.inequality_matrix(), x);
  return (set.lower().array() == set.upper().array() ||
          (x - set.lower()).cwiseMin(set.upper() - x).array() > blur.array())
             .all() &&
         (slacks.array() > magnitudes(set.inequality_matrix(), blur).array()).all();
}

/// Cuts within the ramps of a differenced loss could be wrong, so they stop well before.
template <class T>
T cutting_precision(T precision) {
  constexpr T several_ramps = T{1.5e-8};
  return is_coarse(precision) ? (std::max)(precision, several_ramps) : precision;
}

template <class T>
class SearchBox {
 public:
  /// The set must outlive the box.
  SVIP_COLD SearchBox(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales, T precision)
      : set_(&set), origin_(x), axes_(x.size(), 0), precision_(precision) {
    // The chords span the set's hull, so the mean of their ends lies inside.
    const Stencil<T> stencil(set, x, scales, precision);
    for (const Chord<T>& chord : stencil.chords()) {
      origin_ += Vec<T>(midpoint(chord.high, chord.low) - x) / static_cast<T>(stencil.chords().size());
      append_column<T>(axes_, chord.high - chord.low);
    }
  }

  [[nodiscard]] CuttingPlanes<T> begin() const {
    return {*set_, origin_, axes_, cutting_precision(precision_)};
  }

 private:
  const Polyhedron<T>* set_;
  Vec<T> origin_;
  Mat<T> axes_;
  T precision_;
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

/// A solution of the samples' own problem.
template <class T>
struct Vertex {
  Vec<T> point;
  Vec<T> blur;         // how far each variable may be off
  Vec<T> force;        // the mean of F there, with each step as far up as balances it
  bool solves = true;  // if not, the point is where the search gave up
};

/// Cuts as far as rounding allows. A variable that is known to half its digits is put on its bound, or
/// on a round number, since an outcome may jump there too. It stops once the planes are `enough`, which
/// counts as a solution if they enclose one.
template <class T>
SVIP_COLD Vertex<T> find_vertex(const Polyhedron<T>& set, const Vec<T>& near, const Vec<T>& scales,
                                T precision, const std::function<Vec<T>(const Vec<T>&)>& map,
                                const std::function<bool(const CuttingPlanes<T>&)>& enough = {}) {
  constexpr T roundings = 16;
  // Times the root of the precision: a constraint's force may cost the last cuts that much. A search rounds
  // less, since a point that is exactly on a loss's kink hides the step there.
  const T half_digits = enough ? 1 : 8;
  CuttingPlanes<T> planes = SearchBox<T>(set, near, scales, precision).begin();
  const auto stops = [&] { return enough && enough(planes); };
  if (planes.solve(map, stops) != CuttingPlanes<T>::Ending::narrow || (stops() && !planes.is_enclosed()))
    return {planes.centre(), {}, {}, false};
  Vertex<T> found{planes.centre(), planes.extent(), planes.mean_force()};
  for (Index j = 0; j < near.size(); ++j) {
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
    found.blur += Vec<T>(found.point - rounded).cwiseAbs();
  }
  return found;
}

}  // namespace svip::detail
