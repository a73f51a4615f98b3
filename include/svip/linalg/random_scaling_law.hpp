// The limit law of random scaling: T = Zᵀ W⁻¹ Z in r dimensions, with W = ∫ B Bᵀ for a Brownian bridge B.
// Its critical values are computed on demand, so there is no table to go out of date.
#pragma once

#include <algorithm>
#include <map>
#include <mutex>
#include <numbers>
#include <svip/core/error.hpp>
#include <svip/core/random.hpp>
#include <svip/linalg/dense.hpp>
#include <unsupported/Eigen/SpecialFunctions>

namespace svip::detail {

/// The largest r that is simulated.
inline constexpr Index max_random_scaling_degrees = 200;

/// P(T > q) for r = 1, from Craig's integral for the normal tail and E exp(−s² W / 2) = √(s / sinh s).
inline double random_scaling_tail(double q) {
  constexpr int nodes = 256;
  double sum = 0;
  for (int i = 0; i < nodes; ++i) {
    const double u = (i + 0.5) / nodes;  // the angle is π u² / 2, which crowds the nodes near zero
    const double s = std::sqrt(q) / std::sin(std::numbers::pi / 2 * u * u);
    sum += 2 * u * std::sqrt(2 * s * std::exp(-s) / -std::expm1(-2 * s));
  }
  return sum / nodes;
}

/// T = χ²_r / S with S = 1 / (W⁻¹)₁₁ independent. Draws 40,000 values of S from W = Σ η_j η_jᵀ / (jπ)², and
/// returns (value, weight) strata, which are finest where S is small.
template <class = void>
std::vector<std::pair<double, double>> simulate_random_scaling(Index r) {
  Rng rng(0, static_cast<std::uint64_t>(r));
  Mat<double> terms(r, 16 + 8 * r);
  const double pi = std::numbers::pi;
  const double remainder = 1 / (pi * pi * (static_cast<double>(terms.cols()) + 0.5));
  std::vector<double> draws;
  while (draws.size() < 40000) {
    for (Index j = 0; j < terms.cols(); ++j)
      for (Index i = 0; i < r; ++i) terms(i, j) = rng.normal() / (pi * static_cast<double>(j + 1));
    const Mat<double> inverse = inverted<double>(shifted<double>(outer(terms), remainder));
    for (Index i = 0; i < r; ++i) draws.push_back(1 / inverse(i, i));
  }
  std::sort(draws.begin(), draws.end());
  std::vector<std::pair<double, double>> strata;
  for (std::size_t first = 0, size = 0; first < draws.size(); first += size) {
    size = 1 + (std::min)(first, draws.size() - 1 - first) / 8;
    strata.emplace_back((draws[first + (size - 1) / 2] + draws[first + size / 2]) / 2,
                        static_cast<double>(size) / static_cast<double>(draws.size()));
  }
  return strata;
}

/// P(T > q) in r dimensions.
template <class = void>
double random_scaling_tail(double q, Index r) {
  if (r == 1) return random_scaling_tail(q);
  if (r > max_random_scaling_degrees)
    fail<std::length_error>("a random-scaling region has at most ", max_random_scaling_degrees,
                            " free directions, but this one has ", r, "; use simultaneous_intervals");
  static std::mutex mutex;
  static std::map<Index, std::vector<std::pair<double, double>>> known;
  const std::lock_guard lock(mutex);
  auto& strata = known[r];
  if (strata.empty()) strata = simulate_random_scaling(r);
  double tail = 0;
  for (const auto& [s, weight] : strata)
    tail += weight * Eigen::numext::igammac(static_cast<double>(r) / 2, q * s / 2);
  return tail;
}

}  // namespace svip::detail
