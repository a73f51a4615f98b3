// Whether the oracle's Jacobian predicts F, in any algebra.
#pragma once

#include <svip/differences/halving.hpp>

namespace svip::detail {

inline constexpr const char* wrong_jacobian_warning =
    "the oracle's Jacobian does not predict how F changes, so it was not used. That is expected if F has "
    "jumps; otherwise try check_jacobian.";

/// Where the Jacobian misses the change of F over a few standard errors, F jumps, the Jacobian is wrong, or F
/// merely bends. The last is left to the intervals.
template <class T>
struct JacobianTest {
  /// Of the chords to either side, in standard errors.
  static constexpr T reach = 2;
  /// The part of a chord over which a bend hardly shows, and rounding not yet.
  static constexpr T short_part = T{1} / 16;

  HeldBatch<T>* batch;
  std::int64_t samples;
  std::function<Vec<T>(const Vec<T>&)> predict;  // their change over a step
  std::function<Mat<T>(const Mat<T>&)> weigh;    // columns of F, into standard errors

  /// On a chord about x.
  [[nodiscard]] SVIP_COLD bool holds_on(const Chord<T>& chord, const Vec<T>& x) const {
    constexpr Index most_numbers = 4000000;  // that the search for a jump keeps at each point
    constexpr Index kinked_parts = 500;      // one quantity in so many may have two kinks that close
    if (!misses(chord.high, chord.low, 1).any()) return true;
    // A ramp on so short a chord may be a kink that the Jacobian knows, so only a sharp jump counts.
    const SampleValues<T> at = [&](const Vec<T>& y, const std::vector<Index>& some) {
      return weigh(batch->values_at(y, some));
    };
    if (Halving<T> halving(
            ChordValues<T>::on(chord, batch->first((std::min<Index>)(samples, most_numbers / x.size() + 4)),
                               at),
            at);
        halving.halve(4) && halving.keeps_roughness())
      return false;
    // At a kink the Jacobian holds on one side only.
    Truths<T> wrong;
    for (const T part : {short_part, short_part * short_part}) {
      const Vec<T> high = x + part * (chord.high - x);
      const Vec<T> low = x + part * (chord.low - x);
      for (const auto& [to, from] : {std::tie(high, x), std::tie(low, x), std::tie(high, low)}) {
        wrong = wrong.size() > 0 ? wrong && misses(to, from, part) : misses(to, from, part);
        if (wrong.count() <= wrong.size() / kinked_parts) return true;
      }
    }
    return false;
  }

 private:
  [[nodiscard]] Truths<T> misses(const Vec<T>& high, const Vec<T>& low, T part) const {
    constexpr T tolerance = T{0.05};  // of a change, which moves coverage by about a point
    const Vec<T> predicted = weigh(predict(high - low));
    const Vec<T> change = weigh(batch->mean_at(high, samples) - batch->mean_at(low, samples));
    return !(each(change - predicted).abs() <= tolerance * (each(predicted).abs() + part * reach));
  }
};

}  // namespace svip::detail
