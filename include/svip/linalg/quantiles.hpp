// Critical values for intervals and regions.
#pragma once

#include <svip/core/error.hpp>
#include <tuple>
#include <unsupported/Eigen/SpecialFunctions>

namespace svip::detail {

/// z with P(|N(0, 1)| ≤ z) = level.
inline double normal_critical_value(double level) {
  require_level(level);
  return -Eigen::numext::ndtri((1 - level) / 2);
}

/// The q at which `too_small(q)` turns false, by bisection.
template <class Test>
double crossing(double guess, Test too_small) {
  double low = 0;
  double high = guess;
  while (too_small(high)) high *= 2;
  while (high - low > 1e-13 * high + (std::numeric_limits<double>::min)()) {
    const double middle = (low + high) / 2;
    (too_small(middle) ? low : high) = middle;
  }
  return high;
}

/// q with P(T² ≤ q) = level, for Hotelling's T² in `degrees` dimensions with a covariance estimated on
/// `noise_degrees` degrees of freedom; χ² if those are infinite. Works on the smaller tail.
template <class = void>
double chi_squared_quantile(double level, Index degrees, double noise_degrees = infinity<double>) {
  require_level(level);
  if (degrees == 0) return 0;
  const double a = static_cast<double>(degrees) / 2;
  const double b = (noise_degrees + 1) / 2 - a;
  const bool exact = b < 1e4 * a;  // beyond this the two laws agree to 10⁻⁴, and betainc is slow
  if (degrees == 1 && !exact) return std::pow(normal_critical_value(level), 2);
  const auto too_small = [&](double q) {
    using Eigen::numext::betainc;
    if (level < 0.5)
      return (exact ? betainc(a, b, q / (q + noise_degrees)) : Eigen::numext::igamma(a, q / 2)) < level;
    return (exact ? betainc(b, a, noise_degrees / (q + noise_degrees)) : Eigen::numext::igammac(a, q / 2)) >
           1 - level;
  };
  return crossing(2 * a, too_small);
}

/// How an estimate's squared distance from the truth, in its estimated covariance, is distributed.
struct PivotDistribution {
  double noise_degrees = infinity<double>;            // of the covariance estimate
  double (*tail)(double q, Index degrees) = nullptr;  // P(distance > q), if it is not Hotelling's

  /// Remembers its last answer, since a table of intervals asks the same for every row.
  [[nodiscard]] double quantile(double level, Index degrees) const {
    thread_local std::tuple<double, Index, double, decltype(tail)> question{-1, 0, 0, nullptr};
    thread_local double answer = 0;
    require_level(level);
    if (const std::tuple asked{level, degrees, noise_degrees, tail}; asked != question) {
      answer = tail == nullptr || degrees == 0
                   ? chi_squared_quantile(level, degrees, noise_degrees)
                   : crossing(8, [&](double q) { return tail(q, degrees) > 1 - level; });
      question = asked;
    }
    return answer;
  }
};

}  // namespace svip::detail
