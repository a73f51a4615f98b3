// Halves a chord on the samples that are roughest along it. With each halving the second difference of a bend
// falls to a quarter, and that of a kink to a half, while that of a jump stays.
#pragma once

#include <optional>
#include <svip/sampling/held_batch.hpp>

namespace svip::detail {

/// A column of values at a point for each of some held samples, in units that make its entries comparable.
template <class T>
using SampleValues = std::function<Mat<T>(const Vec<T>&, const std::vector<Index>&)>;

/// Of the noise: a change of F that may be rounding, in the oracle or in a differenced loss. On a chord along
/// which F does not change, it would pass for a jump.
template <class T>
inline constexpr T unseen_change = T{1e-4};

/// On a chord with a thousand jumps, two then coincide once in 30,000 times.
inline constexpr int halvings_to_a_point = 22;

/// Some samples at the ends of a chord and, unless `middle` is empty, between them.
template <class T>
struct ChordValues {
  Chord<T> chord;
  std::vector<Index> samples;
  Mat<T> high;
  Mat<T> middle;
  Mat<T> low;

  static ChordValues on(const Chord<T>& chord, const std::vector<Index>& samples, const SampleValues<T>& at) {
    return {chord, samples, at(chord.high, samples), at(midpoint(chord.high, chord.low), samples),
            at(chord.low, samples)};
  }

  /// The size of each sample's second difference.
  [[nodiscard]] Vec<T> roughness() const { return column_norms<T>(high + low - 2 * middle); }

  [[nodiscard]] ChordValues only(const std::vector<Index>& columns) const {
    ChordValues kept{
        chord, {}, columns_of(high, columns), columns_of(middle, columns), columns_of(low, columns)};
    for (const Index i : columns) kept.samples.push_back(samples[static_cast<std::size_t>(i)]);
    return kept;
  }

  [[nodiscard]] ChordValues half(bool upper, const SampleValues<T>& at) const {
    const Vec<T> centre = midpoint(chord.high, chord.low);
    const Chord<T> part = upper ? Chord<T>{chord.high, centre} : Chord<T>{centre, chord.low};
    return {part, samples, upper ? high : middle, at(midpoint(part.high, part.low), samples),
            upper ? middle : low};
  }
};

/// Follows a few samples into whichever half keeps more of their roughness, and drops those that lose it.
template <class T>
class Halving {
 public:
  /// Of so many samples, two nearly always share a step of a tenth of the change.
  static constexpr std::size_t usual_samples = 32;

  /// Roughness under `least` is ignored, as is that under a fiftieth of a sample's mean change. Rounding in
  /// the oracle lies below both.
  SVIP_COLD Halving(const ChordValues<T>& seen, SampleValues<T> at, T least = 0,
                    std::size_t most_samples = usual_samples)
      : at_(std::move(at)) {
    constexpr T notable = T{0.02};
    T change = 0;
    for (const T size : column_norms<T>(seen.high - seen.low)) change += std::isfinite(size) ? size : T{0};
    least_ = (std::max)(least, notable * change / static_cast<T>(seen.samples.size()));
    const Vec<T> rough = seen.roughness();
    std::vector<Index> order;
    for (Index i = 0; i < rough.size(); ++i)
      if (rough(i) > least_ && rough(i) < infinity<T>) order.push_back(i);
    std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return rough(a) > rough(b); });
    order.resize((std::min)(order.size(), most_samples));
    left_ = seen.only(order);
  }

  /// From now on samples count alike, and not by their roughness. A jump that many share then leads the way,
  /// however small it is beside their own.
  Halving& count_alike() { return alike_ = true, *this; }

  /// Whether some sample keeps its roughness from the whole chord to a sixteenth of it, as on a steep ramp,
  /// or else has some left that stays, as with a jump under a bend.
  SVIP_COLD bool finds_jump() {
    constexpr int past_bends = 4;  // further halvings, which leave a kink under a hundredth
    return keeps_roughness() || (halve(past_bends) && keeps_roughness());
  }

  /// Whether some sample has lost little of its roughness after four more halvings.
  SVIP_COLD bool keeps_roughness() {
    constexpr T little = T{0.4};  // a kink keeps a sixteenth, and a jump all
    kept_.setOnes(count());
    return halve(4) && kept_.maxCoeff() > little;
  }

  /// Returns whether any sample is left.
  SVIP_COLD bool halve(int times) {
    constexpr T survives = T{0.3};  // above the quarter that a bend keeps
    if (kept_.size() != count()) kept_.setOnes(count());
    for (; times > 0 && count() > 0; --times) {
      const Vec<T> before = left_.roughness();
      const ChordValues<T> whole = left_;
      const Vec<T> kept = kept_;
      T best = -1;
      for (const bool upper : {false, true}) {
        const ChordValues<T> half = whole.half(upper, at_);
        const Vec<T> after = half.roughness();
        std::vector<Index> survivors;
        T score = 0;
        for (Index i = 0; i < after.size(); ++i) {
          if (!(after(i) > (std::max)(least_, survives * before(i)) && after(i) < infinity<T>)) continue;
          survivors.push_back(i);
          score +=
              std::pow((alike_ ? T{1} : after(i)) * std::pow((std::min)(after(i) / before(i), T{1}), 2), 2);
        }
        if (!(score > best)) continue;
        best = score;
        left_ = half.only(survivors);
        kept_.resize(count());
        for (Index k = 0; const Index i : survivors)
          kept_(k++) = (std::min)(kept(i) * after(i) / before(i), T{1});
      }
    }
    return count() > 0;
  }

  /// Goes on to a part of the chord, no wider than a point or than `blur`, on which `fewest` samples or more
  /// jump. `blur` may be empty.
  SVIP_COLD std::optional<Chord<T>> close_in(Index fewest, const Vec<T>& blur) {
    for (int halving = 0; halving < halvings_to_a_point && count() >= fewest; ++halving) {
      if (blur.size() > 0 && (each(left_.chord.high - left_.chord.low).abs() <= blur).all()) break;
      halve(1);
    }
    return count() >= fewest ? std::optional(left_.chord) : std::nullopt;
  }

 private:
  [[nodiscard]] Index count() const { return std::ssize(left_.samples); }

  SampleValues<T> at_;
  T least_;
  bool alike_ = false;
  ChordValues<T> left_;
  Vec<T> kept_;  // the share of its greatest roughness that each sample has kept
};

/// At most so many of `samples` jump within a short part of a long chord, if each has a place of its own.
template <class T>
T by_chance(const Chord<T>& part, const Chord<T>& whole, std::int64_t samples) {
  return static_cast<T>(samples) * Vec<T>(part.high - part.low).norm() /
         Vec<T>(whole.high - whole.low).norm();
}

}  // namespace svip::detail
