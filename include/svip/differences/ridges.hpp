// On a ridge of a loss, as of min(x, y, z), its differences along the variables are no subgradient. They are
// one at nearly any point beside it.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// A point just inside the set and off every kink, within about `lengths` of x. Their signs mirror it.
template <class T>
SVIP_COLD Vec<T> beside(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& lengths,
                        std::uint64_t seed = 0) {
  constexpr int moves = 16;  // of which some leave each bound
  NearestPoint<T> nearest(set, each(lengths).abs());
  Rng rng(seed);
  Vec<T> sum = Vec<T>::Zero(x.size());
  for (int move = 0; move < moves; ++move)
    sum +=
        nearest(x + lengths.unaryExpr([&](T length) { return length * static_cast<T>(rng.normal()); })) - x;
  return nearest(x + sum / moves);
}

/// Whether the mean of a differenced loss has a kink at the model's point. `ramps` are the widths of one.
/// Every second `look` turns back, and the next goes elsewhere and twice as far.
template <class T>
SVIP_COLD bool is_on_ridge(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& model,
                           const Vec<T>& ramps, std::uint64_t look) {
  constexpr std::int64_t samples = 128;  // of which one or two may have a kink of their own here
  constexpr T large = T{0.25};           // of the size of F
  // So many settle most cases.
  const std::int64_t glance = std::clamp<std::int64_t>(batch.size() / 16, 6, samples);
  const Vec<T>& x = model.point;
  const Vec<T> off = beside<T>(
      set, x, std::ldexp(look % 2 == 0 ? T{2} : T{-2}, static_cast<int>(look / 2)) * ramps, look / 2);
  const auto work = [&](const Vec<T>& force) { return each(force).times(ramps).largest(); };
  const T least = large * work(each(model.value).abs() + model.noise());
  if (!(2 * work(batch.mean_at(off, glance) - batch.mean_at(x, glance)) > least)) return false;
  const Vec<T> here = batch.mean_at(x, samples);
  const Vec<T> whole = batch.mean_at(off, samples) - here;
  // A slope changes F half as much on half the way, and a jump just as much.
  const Vec<T> jump = 2 * (batch.mean_at(midpoint(x, off), samples) - here) - whole;
  return work(jump) > (std::max)(least, work(whole) / 2);
}

}  // namespace svip::detail
