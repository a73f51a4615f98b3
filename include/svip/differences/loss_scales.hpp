// The steps over which a loss is differenced, whatever its units and digits, and whether it may be.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/differences/halving.hpp>
#include <svip/differences/ridges.hpp>

namespace svip::detail {

/// The loss about a point of the set, on a few held samples.
template <class T>
class LossGauge {
 public:
  /// The batch and the set must outlive the gauge.
  LossGauge(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x)
      : batch_(&batch),
        set_(&set),
        nearest_(set, natural_scale<T>(Mat<T>::Zero(x.size(), x.size()), set)),
        x_(nearest_(x)),
        samples_(batch.first(batch.pilot(batch.is_thrifty() ? few_samples / 2 : few_samples))),
        here_(at(x_)) {}

  [[nodiscard]] bool is_zero() const { return here_.isZero(0); }

  /// The move of a variable that changes the loss by about its spread.
  SVIP_COLD T reach(Index j) {
    constexpr T tolerance = 4;      // a step that is off by this loses under a digit
    constexpr T range = T{1e30};    // of the search, to either side
    constexpr T visible = T{1e12};  // times the least move that shows: the step then keeps six digits
    constexpr T far = T{1e6};  // beyond which an oracle need not cope with a variable that never bends it
    // A large constant in the loss calls for longer steps, but these blur its kinks: they share the cost.
    const T spread = Vec<T>(each(here_) - here_.mean()).norm();
    const bool agree = spread <= formula_rounding(batch_->precision()) * here_.norm();
    const T size = agree ? here_.norm() : std::sqrt(spread) * std::sqrt(here_.norm());
    const auto response = [&](T /*length*/, const Chord<T>& chord) {
      const T change = (Vec<T>(at(chord.high) - here_).norm() + Vec<T>(at(chord.low) - here_).norm()) / 2;
      return change == 0 ? T{0} : std::isfinite(change) ? change / size : infinity<T>;
    };
    const T start = (std::max)(std::abs(x_(j)), T{1});
    const auto chord_at = [&](T t) { return axis_chord(nearest_, *set_, x_, j, t); };
    T length =
        search_length<T>({start, start / range, start * range, 1, tolerance, false, 2}, chord_at, response);
    if (size == 0) {
      length = straight_for(j, length, far * start).value_or((std::min)(start, visible * length));
    } else if (agree) {
      length = std::sqrt(length * straight_for(j, length / visible, length).value_or(length));
    }
    const T reached = chord_at(length).length;
    return reached > 0 ? (std::min)(length, reached) : length;
  }

  /// The shortest step about y, from `finest` on, at which the samples' slopes agree with those over a longer
  /// one, so that rounding does not show; or else the one at which they agree best.
  SVIP_COLD T step(const Vec<T>& y, Index j, T finest, T longest) {
    // Of the slopes: a tenth of their change over a standard error, at k = 10⁶.
    constexpr T agreement = T{1e-4};
    constexpr T ratio = 6;
    T best = finest;
    T least = infinity<T>;
    for (T t = finest; t < longest && least > agreement; t *= ratio) {
      // The set may turn a chord as it grows, so the shorter one is a part of the longer.
      const Chord<T> ends = axis_chord(nearest_, *set_, y, j, ratio * t);
      const Vec<T> longer = at(ends.high) - at(ends.low);
      const Vec<T> shorter = ratio * (at(y + (ends.high - y) / ratio) - at(y + (ends.low - y) / ratio));
      if (const T gap = each(longer - shorter).abs().sum() / each(shorter).abs().sum(); gap < least)
        std::tie(least, best) = std::pair(gap, t);
    }
    return best;
  }

  /// Whether some sample's loss jumps on the chord, by more than five digits' rounding. Each end is drawn in,
  /// since a logarithm at the edge of the set is as rough as a jump.
  SVIP_COLD bool jumps_along(const Vec<T>& way, std::int64_t samples) {
    constexpr int past_ramps = 20;  // halvings
    constexpr T five_digits = T{3e-5};
    const SampleValues<T> losses = [&](const Vec<T>& y, const std::vector<Index>& some) {
      return batch_->values_at(y, some, true);
    };
    const Chord<T> chord{midpoint(x_, nearest_(x_ + 2 * way)), midpoint(x_, nearest_(x_ - 2 * way))};
    const auto seen = ChordValues<T>::on(chord, batch_->first(samples), losses);
    Halving<T> halving(seen, losses, five_digits * seen.middle.cwiseAbs().maxCoeff());
    return halving.halve(past_ramps) && halving.keeps_roughness();
  }

 private:
  static constexpr std::int64_t few_samples = 16;  // a step need only be right to a factor of four

  /// Where the samples agree, as at an order of zero, this stands in for their spread: the move between these
  /// limits at which a loss that was straight has bent, or at which the set ends. Nothing if it never was
  /// straight, or never bends.
  SVIP_COLD std::optional<T> straight_for(Index j, T least, T most) {
    constexpr T ratio = 8;
    constexpr T bent = T{0.05};     // of the change; a kink shows so on two successive lengths
    constexpr T visible = T{1e-4};  // of the change, under which rounding cannot pass for a bend
    bool was_straight = false;
    for (T t = least; t < most; t *= ratio) {
      const Chord<T> chord = axis_chord(nearest_, *set_, x_, j, t);
      const Vec<T>& end = chord.high(j) - x_(j) >= x_(j) - chord.low(j) ? chord.high : chord.low;
      if (was_straight && ratio * std::abs(end(j) - x_(j)) < t) return t / ratio;
      const Vec<T> change = at(end) - here_;
      if (!(visible * change.norm() > epsilon<T> * here_.norm())) continue;
      if (!(Vec<T>(change - 2 * (at(midpoint(x_, end)) - here_)).norm() <= bent * change.norm()))
        return was_straight ? std::optional(t) : std::nullopt;
      was_straight = true;
    }
    return std::nullopt;
  }

  Vec<T> at(const Vec<T>& y) { return transposed(batch_->values_at(y, samples_, true)); }

  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  NearestPoint<T> nearest_;
  Vec<T> x_;
  std::vector<Index> samples_;
  Vec<T> here_;
};

/// The scales from which loss_steps follow. On a staircase the kinks of a loss matter more than its rounding,
/// so the steps may be shorter.
template <class T>
SVIP_COLD Vec<T> loss_scales(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x, bool stepped) {
  constexpr T stepped_shortening = 1000;
  constexpr T longest = T{0.01};  // of the reach: the bias is then about 10⁻⁵ of it
  const T relative = std::sqrt(batch.precision());
  LossGauge<T> gauge(batch, set, x);
  Vec<T> scales(x.size());
  for (Index j = 0; j < x.size(); ++j) scales(j) = gauge.reach(j);
  // On a ridge, slopes agree only over long steps, as if they were rounded. Near a zero of the loss they
  // agree over short ones, even if they are.
  const Vec<T> aside = beside<T>(set, x, (gauge.is_zero() ? 1 : longest) * scales);
  for (Index j = 0; j < x.size(); ++j)
    scales(j) =
        gauge.step(aside, j, relative * scales(j) / (stepped ? stepped_shortening : 1), longest * scales(j)) /
        relative;
  return scales;
}

/// Whether some sample's loss itself jumps near x, along a variable or along all at once. Its differences
/// then miss a part of the gradient.
template <class T>
SVIP_COLD bool loss_jumps(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x) {
  constexpr T far = T{1e3};  // reaches, for a loss that no variable changes alone
  constexpr std::int64_t samples = 256;
  // Most jumps lie across the chord along all variables, so the others take only a part of few samples.
  const std::int64_t fewer = std::clamp<std::int64_t>(batch.size() / 6, batch.pilot(16), samples);
  LossGauge<T> gauge(batch, set, x);
  Vec<T> reaches(x.size());
  for (Index j = 0; j < x.size(); ++j) reaches(j) = gauge.reach(j);
  if (gauge.jumps_along(reaches, samples)) return true;
  for (Index j = 0; j < x.size() && x.size() > 1; ++j)
    if (gauge.jumps_along(reaches(j) * Vec<T>::Unit(x.size(), j), fewer)) return true;
  return x.size() > 1 && gauge.jumps_along(far * reaches, fewer);
}

}  // namespace svip::detail
