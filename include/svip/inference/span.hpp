// Intervals that were found by solving the samples' problem again, where no linear model holds.
#pragma once

#include <array>
#include <svip/inference/interval_shape.hpp>
#include <svip/linalg/quantiles.hpp>

namespace svip::detail {

/// The scores at which the problem is solved again: that of a 95% interval, and two for higher levels.
inline constexpr std::array<double, 3> span_scores{1.95996398454006, 2.8, 4};

/// That of an interval which reaches to this score.
inline double level_of(double score) { return std::erf(score / std::sqrt(2.0)); }

/// How far a quantity moves to one side at each of those scores.
template <class T>
struct Moves {
  std::array<T, span_scores.size()> distances{};

  /// Between two scores it may take its whole step at once, unless it moves in proportion to them.
  [[nodiscard]] T at(double z) const {
    std::size_t next = 0;
    while (next + 1 < distances.size() && span_scores[next] < z) ++next;
    const auto ratio = static_cast<T>(z / span_scores[next]);
    return distances[next] * (ratio > 1 || is_proportional() ? ratio : T{1});
  }

  [[nodiscard]] bool is_proportional() const {
    constexpr T tolerance = T{1.15};  // under the ratio of successive scores
    for (std::size_t i = 1; i < distances.size(); ++i) {
      const T growth = distances[i] / distances[i - 1] * static_cast<T>(span_scores[i - 1] / span_scores[i]);
      if (!(growth < tolerance && growth * tolerance > 1)) return false;
    }
    return true;
  }

  void add(T weight, const Moves& other) {
    for (std::size_t i = 0; i < distances.size(); ++i) distances[i] += weight * other.distances[i];
  }
};

template <class T>
struct Span {
  Moves<T> below{};
  Moves<T> above{};
  T blur = 0;  // of the estimate itself

  [[nodiscard]] bool moves() const { return below.distances.back() > 0 || above.distances.back() > 0; }
  [[nodiscard]] Reach<T> at(double z) const { return {below.at(z) + blur, above.at(z) + blur}; }

  /// The least score at which the span takes in this offset from the estimate.
  [[nodiscard]] double score_of(T offset) const {
    constexpr double impossible = 8;  // beyond which a level rounds to one
    const auto falls_short = [&](double z) { return offset > at(z).above || -offset > at(z).below; };
    if (falls_short(impossible)) return infinity<double>;
    return falls_short(epsilon<double>) ? crossing(impossible, falls_short) : 0;
  }
};

/// That of cᵀx, with every coordinate at its farthest.
template <class T>
Span<T> combined(const std::vector<Span<T>>& spans, const Vec<T>& c) {
  Span<T> sum;
  for (Index j = 0; const Span<T>& span : spans) {
    const T weight = c(j++);
    if (weight == 0) continue;
    sum.below.add(std::abs(weight), weight > 0 ? span.below : span.above);
    sum.above.add(std::abs(weight), weight > 0 ? span.above : span.below);
    sum.blur += std::abs(weight) * span.blur;
  }
  return sum;
}

/// The region is the box of the simultaneous intervals. This is χ² on one degree at the least level whose box
/// holds the offset.
template <class T>
T box_statistic(const std::vector<Span<T>>& spans, const Vec<T>& offset) {
  double worst = 0;
  double moving = 0;
  for (Index j = 0; const Span<T>& span : spans) {
    worst = (std::max)(worst, span.score_of(offset(j++)));
    moving += span.moves() ? 1 : 0;
  }
  const double level = std::pow(level_of(worst), (std::max)(moving, 1.0));
  if (!(level < 1)) return infinity<T>;
  return level > 0 ? static_cast<T>(std::pow(normal_critical_value(level), 2)) : T{0};
}

}  // namespace svip::detail
