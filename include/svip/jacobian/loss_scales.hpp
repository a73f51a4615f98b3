// The distances over which a loss changes, whatever the units, and whether it is smooth within them.
#pragma once

#include <svip/jacobian/chord_length.hpp>
#include <svip/jacobian/jump_search.hpp>
#include <svip/sampling/outcome_sums.hpp>

namespace svip::detail {

/// For each variable, the move from x that changes the loss by about its size. The Jacobian may be zero.
template <class T>
SVIP_COLD Vec<T> loss_scales(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x,
                             const Mat<T>& jacobian) {
  constexpr T tolerance = 4;      // a step that is off by this loses under a digit
  constexpr T range = T{1e30};    // of the search, to either side
  constexpr T visible = T{1e12};  // times the least move that shows: the step then keeps six digits
  const auto losses_at = [&](const Vec<T>& y) {
    const Mat<T> values = transposed(held_outcomes(batch, y, outcome_batches));
    return Vec<T>(values.col(values.cols() - 1));
  };
  const Vec<T> here = losses_at(x);
  // A large constant in the loss calls for longer steps, but these blur its kinks: they share the cost.
  const T spread = Vec<T>(here.array() - here.mean()).norm();
  const T size = spread > formula_rounding(batch.precision()) * here.norm()
                     ? std::sqrt(spread) * std::sqrt(here.norm())
                     : here.norm();
  const auto response = [&](T /*length*/, const Chord<T>& chord) {
    const T change =
        (Vec<T>(losses_at(chord.high) - here).norm() + Vec<T>(losses_at(chord.low) - here).norm()) / 2;
    return change == 0 ? T{0} : std::isfinite(change) ? change / size : infinity<T>;
  };
  NearestPoint<T> nearest(set, natural_scale(jacobian, set));
  const Vec<T> centre = nearest(x);
  Vec<T> scales(x.size());
  for (Index j = 0; j < x.size(); ++j) {
    const auto chord_at = [&](T t) { return axis_chord(nearest, centre, j, t); };
    const T start = (std::max)(std::abs(x(j)), T{1});
    T length =
        search_length<T>({start, start / range, start * range, 1, tolerance, false}, chord_at, response);
    if (size == 0) length = (std::min)(start, visible * length);
    const T reached = chord_at(length).length;
    scales(j) = reached > 0 ? (std::min)(length, reached) : length;
  }
  return scales;
}

/// Whether `shows` holds on some chord along a variable, within its scale from x.
template <class T, class Shows>
bool on_some_axis(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales, Shows shows) {
  constexpr std::array<T, 3> parts{1, 8,
                                   64};  // a bend hides a jump on a long chord, and a short one meets few
  NearestPoint<T> nearest(set, scales);
  for (Index j = 0; j < x.size(); ++j)
    for (const T part : parts)
      if (shows(axis_chord(nearest, x, j, scales(j) / part))) return true;
  return false;
}

/// Whether some sample's loss has a kink near the model's point, so that its F jumps.
template <class T>
SVIP_COLD bool loss_has_kinks(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model,
                              const Vec<T>& scales) {
  return on_some_axis(set, model.point, scales, [&](const Chord<T>& chord) {
    return find_jump(batch, chord, model.terms(), 0).has_value();
  });
}

/// Whether some sample's loss itself jumps near x. Its differences then miss a part of the gradient.
template <class T>
SVIP_COLD bool loss_has_jumps(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x,
                              const Vec<T>& scales) {
  const auto size_at = [&](const Vec<T>& y) {
    const Vec<T> sizes = row_norms(held_outcomes(batch, y, outcome_batches));
    return sizes(sizes.size() - 1);
  };
  return on_some_axis(set, x, scales, [&](const Chord<T>& chord) {
    // A loss that is zero on these few samples may still jump on others.
    const T size = size_at(chord.high) + size_at(chord.low) + (std::numeric_limits<T>::min)();
    return find_jump<T>(batch, chord, Vec<T>::Constant(1, size), 0, Seek::loss_jumps).has_value();
  });
}

}  // namespace svip::detail
