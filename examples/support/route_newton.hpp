// A Newton step for all routes at once, by conjugate gradients (Bertsekas and Gafni, 1983).
#pragma once

#include <cmath>

#include "route.hpp"

namespace example {

/// Moving flow from a trip's fullest route to another.
struct Exchange {
  Route* from;
  Route* to;
  double least;  // of the flow that can be moved
  double most;
  Move links{};
  double saving = 0;  // for a unit
  double moved = 0;
};

/// Those of one trip, which share the flow of its fullest route.
inline void add_exchanges(std::vector<Route>& routes, const std::vector<double>& costs,
                          std::vector<Exchange>& exchanges) {
  Route& main = fullest(routes);
  const auto is_other = [&](const Route& route) { return &route != &main && route.flow > 0; };
  const auto others = static_cast<double>(std::count_if(routes.begin(), routes.end(), is_other));
  for (Route& route : routes) {
    if (!is_other(route)) continue;
    Exchange& exchange = exchanges.emplace_back(Exchange{&main, &route, -route.flow, main.flow / others});
    set_move(main, route, exchange.links);
    for (const auto& [a, change] : exchange.links) exchange.saving -= change * costs[a];
  }
}

/// As many as some hundredths of a second allow.
inline std::size_t affordable_iterations(const std::vector<Exchange>& exchanges, std::size_t links) {
  constexpr std::size_t most_visits = 10000000;  // to links
  constexpr std::size_t fewest = 20;
  std::size_t visits = links;
  for (const Exchange& exchange : exchanges) visits += exchange.links.size();
  return std::min(fewest + most_visits / visits, 4 * exchanges.size());
}

/// Lowers the quadratic model that the links' `slopes` give, with Jacobi's preconditioner. An exchange that
/// reaches its limit stays there, and the iteration starts anew.
inline void solve_exchanges(std::vector<Exchange>& exchanges, const std::vector<double>& slopes) {
  constexpr double reduction = 1e-12;  // of the squared residual
  constexpr double flattest = 1e-14;   // of the steepest link, for an exchange between constant ones
  const std::size_t n = exchanges.size();
  std::vector<double> softness(n, flattest * *std::max_element(slopes.begin(), slopes.end()));
  for (std::size_t j = 0; j < n; ++j) {
    for (const auto& [a, change] : exchanges[j].links) softness[j] += slopes[a];
    softness[j] = softness[j] > 0 ? 1 / softness[j] : 0;
  }
  std::size_t iterations = affordable_iterations(exchanges, slopes.size());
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

/// Of all exchanges, each by the flow that it has moved.
inline Move joint_move(const std::vector<Exchange>& exchanges, std::size_t links) {
  std::vector<double> changes(links);
  for (const Exchange& exchange : exchanges)
    for (const auto& [a, change] : exchange.links) changes[a] += change * exchange.moved;
  Move move;
  for (std::size_t a = 0; a < links; ++a)
    if (changes[a] != 0) move.emplace_back(a, changes[a]);
  return move;
}

}  // namespace example
