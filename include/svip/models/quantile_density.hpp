// The density of the residuals at a fitted quantile.
#pragma once

#include <numbers>
#include <svip/linalg/quantiles.hpp>
#include <svip/models/table_solver.hpp>

namespace svip::detail {

template <class T>
struct Densities {
  Vec<T> weights;  // of each row in Powell's estimate of H
  Index ties = 0;  // the rows on the fit, if there are more than a continuous response gives
};

/// A normal kernel whose width follows Hall and Sheather. The rows that the fit passes through say nothing of
/// the density, and are all but left out.
template <class T>
SVIP_COLD Densities<T> quantile_densities(const Vec<T>& residuals, const Responses<T>& rows, double tau,
                                          T on_fit, Index terms) {
  constexpr double hall_sheather = 5.762;  // 1.5 z², at the 95% level
  constexpr T kernel_share = T{0.4};       // of the band's width, for a normal kernel in place of a box
  constexpr double tied_share = 0.02;
  constexpr T left_out = T{0.01};
  const auto count = static_cast<double>(rows.total());
  const double z = Eigen::numext::ndtri(tau);
  const double band =
      std::cbrt(hall_sheather * std::exp(-z * z) / (2 * std::numbers::pi) / (2 * z * z + 1) / count);
  const double reach = (std::min)(band, 0.9 * (std::min)(tau, 1 - tau));
  const T width = kernel_share * (std::max)(robust_spread(residuals, on_fit, rows.counts), on_fit) *
                  (Eigen::numext::ndtri(tau + reach) - Eigen::numext::ndtri(tau - reach));
  const auto touched = static_cast<Index>(count_within(residuals, on_fit, rows.counts));
  Densities<T> found{residuals, static_cast<double>(touched - 2 * terms) > tied_share * count ? touched : 0};
  for (T& entry : found.weights)
    entry = std::exp(-std::pow(entry / width, 2) / 2) / (width * std::sqrt(2 * std::numbers::pi)) *
            (std::abs(entry) <= on_fit && found.ties == 0 ? left_out : T{1});
  return found;
}

}  // namespace svip::detail
