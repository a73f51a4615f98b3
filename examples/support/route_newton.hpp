// A Newton step for all routes at once, by conjugate gradients (Bertsekas and Gafni, 1983).
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace example {

/// Links, each with its change of flow.
using Move = std::vector<std::pair<std::size_t, double>>;

/// Moving flow from a trip's fullest route to another.
struct Exchange {
  Move links;
  double saving;  // for a unit
  double least;   // of the flow that can be moved
  double most;
  double moved = 0;
};

/// Lowers the quadratic model that the links' `slopes` give, with Jacobi's preconditioner. An exchange that
/// reaches its limit stays there, and the iteration starts anew.
inline void solve_exchanges(std::vector<Exchange>& exchanges, const std::vector<double>& slopes,
                            std::size_t iterations) {
  constexpr double reduction = 1e-12;  // of the squared residual
  constexpr double flattest = 1e-14;   // of the steepest link, for an exchange between constant ones
  const std::size_t n = exchanges.size();
  std::vector<double> softness(n, flattest * *std::max_element(slopes.begin(), slopes.end()));
  for (std::size_t j = 0; j < n; ++j) {
    for (const auto& [a, change] : exchanges[j].links) softness[j] += slopes[a];
    softness[j] = softness[j] > 0 ? 1 / softness[j] : 0;
  }
  std::vector<double> direction(n);
  std::vector<double> flows(slopes.size());
  for (double first = 0, last = HUGE_VAL; iterations-- > 0;) {
    double residual = 0;
    for (std::size_t j = 0; j < n; ++j) residual += exchanges[j].saving * exchanges[j].saving * softness[j];
    first = std::max(first, residual);
    if (residual <= reduction * first) return;
    std::fill(flows.begin(), flows.end(), 0);
    std::pair limit(HUGE_VAL, n);
    for (std::size_t j = 0; j < n; ++j) {
      const Exchange& exchange = exchanges[j];
      const double d = direction[j] = softness[j] * exchange.saving + residual / last * direction[j];
      if (d != 0)
        limit = std::min(limit, {((d > 0 ? exchange.most : exchange.least) - exchange.moved) / d, j});
      for (const auto& [a, change] : exchange.links) flows[a] += change * d;
    }
    double curvature = 0;
    for (std::size_t a = 0; a < flows.size(); ++a) curvature += slopes[a] * flows[a] * flows[a];
    const double step = std::min(residual / curvature, limit.first);
    for (std::size_t j = 0; j < n; ++j) {
      Exchange& exchange = exchanges[j];
      exchange.moved = std::clamp(exchange.moved + step * direction[j], exchange.least, exchange.most);
      for (const auto& [a, change] : exchange.links) exchange.saving -= step * change * slopes[a] * flows[a];
    }
    last = residual;
    if (step < limit.first) continue;
    Exchange& stopped = exchanges[limit.second];
    stopped.moved = direction[limit.second] > 0 ? stopped.most : stopped.least;
    softness[limit.second] = 0;
    last = HUGE_VAL;
  }
}

}  // namespace example
