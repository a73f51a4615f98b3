// x^p for one p and many x. On a small problem std::pow would be a third of a step's time.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

namespace svip::detail {

/// Splits x = 2^e · m · (1 + t), with m the first seven bits of the mantissa. The first two factors
/// come from tables and the third from the binomial series. The error is a few units in the last place.
class FixedPower {
 public:
  explicit FixedPower(double exponent) : exponent_(exponent), limit_(std::abs(exponent) <= 1 ? 0x1p64 : 0) {
    for (std::size_t e = 0; e < octaves_.size(); ++e)
      octaves_[e] = std::pow(std::ldexp(1.0, static_cast<int>(e)), exponent);
    for (std::size_t i = 0; i < mantissas_.size(); ++i)
      mantissas_[i] = std::pow(1 + static_cast<double>(i) / 128, exponent);
    series_[0] = 1;
    for (std::size_t i = 1; i < series_.size(); ++i)
      series_[i] = series_[i - 1] * (exponent - static_cast<double>(i - 1)) / static_cast<double>(i);
  }

  double operator()(double x) const {
    if (!(x >= 1 && x < limit_)) return std::pow(x, exponent_);
    const std::uint64_t leading = std::bit_cast<std::uint64_t>(x) >> 45U;
    const auto anchor = std::bit_cast<double>(leading << 45U);
    const double t = (x - anchor) / anchor;
    const double t2 = t * t;
    const auto& c = series_;
    const double tail = (c[2] + c[3] * t) + t2 * ((c[4] + c[5] * t) + t2 * (c[6] + c[7] * t));
    return octaves_[(leading >> 7U) - 1023] * mantissas_[leading & 127U] * (1 + (c[1] * t + t2 * tail));
  }

 private:
  double exponent_;
  double limit_;  // the tables serve 1 ≤ x < limit
  std::array<double, 64> octaves_{};
  std::array<double, 128> mantissas_{};
  std::array<double, 8> series_{};
};

}  // namespace svip::detail
