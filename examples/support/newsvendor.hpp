// The newsvendor: how much to stock when demand is random.
#pragma once

#include <svip/core/random.hpp>
#include <svip/core/types.hpp>

namespace example {

/// F_j = 1{d_j ≤ x_j} − service_j, for exponential demand d. It jumps, so it has no useful Jacobian.
struct Newsvendor {
  using Vector = Eigen::Vector2d;
  using Sample = Eigen::Vector2d;
  Vector mean_demand{1, 2};
  Vector service{0.7, 0.4};  // the share of days on which stock should suffice

  Sample sample(svip::Rng& rng) const {
    return {-mean_demand(0) * std::log1p(-rng.uniform()), -mean_demand(1) * std::log1p(-rng.uniform())};
  }

  void map(const Vector& x, const Sample& demand, Vector& out) const {
    out = (demand.array() <= x.array()).cast<double>() - service.array();
  }
};

}  // namespace example
