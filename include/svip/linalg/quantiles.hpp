// Critical values for intervals and regions.
#pragma once

#include <svip/core/error.hpp>
#include <unsupported/Eigen/SpecialFunctions>

namespace svip::detail {

/// z with P(|N(0, 1)| ≤ z) = level.
inline double normal_critical_value(double level) {
  require_level(level);
  return -Eigen::numext::ndtri((1 - level) / 2);
}

/// q with P(χ²_degrees ≤ q) = level, by bisection on the smaller tail.
inline double chi_squared_quantile(double level, Index degrees) {
  require_level(level);
  if (degrees == 0) return 0;
  const double shape = static_cast<double>(degrees) / 2;
  const auto too_small = [&](double q) {
    return level < 0.5 ? Eigen::numext::igamma(shape, q / 2) < level
                       : Eigen::numext::igammac(shape, q / 2) > 1 - level;
  };
  double low = 0;
  double high = 2 * shape;
  while (too_small(high)) high *= 2;
  while (high - low > 1e-14 * high + (std::numeric_limits<double>::min)()) {
    const double middle = (low + high) / 2;
    (too_small(middle) ? low : high) = middle;
  }
  return high;
}

}  // namespace svip::detail
