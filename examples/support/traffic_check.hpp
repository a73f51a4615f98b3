// Whether link flows are an equilibrium, from the network alone.
#pragma once

#include "shortest_paths.hpp"

namespace example {

/// Refuses flows that lose or gain travellers at a node.
inline void check_conservation(const RoadNetwork& network, const std::vector<double>& flows) {
  constexpr double rounding = 1e-7;  // of all demand
  std::vector<double> surplus(network.nodes());
  double demand = 0;
  for (const Trip& trip : network.trips) {
    surplus[trip.origin] += trip.demand;
    surplus[trip.destination] -= trip.demand;
    demand += trip.demand;
  }
  for (std::size_t a = 0; a < flows.size(); ++a) {
    surplus[network.links[a].from] -= flows[a];
    surplus[network.links[a].to] += flows[a];
  }
  for (std::size_t node = 0; node < surplus.size(); ++node)
    if (!(std::abs(surplus[node]) <= rounding * demand))
      refuse("no equilibrium was found: the flows at node ", network.number(node), " are out of balance by ",
             surplus[node]);
}

/// One less the cost of all trips on their shortest paths over the cost of the flows, at the mean times.
/// Refuses a gap that the noise does not explain. `errors` are the standard errors of the links' times.
inline double checked_gap(const RoadNetwork& network, const std::vector<double>& flows,
                          const std::vector<double>& errors) {
  constexpr double most_errors = 12;  // six on the route taken, and as many on the shortest
  constexpr double rounding = 1e-8;
  std::vector<double> costs;
  double spent = 0;
  double noise = 0;
  for (std::size_t a = 0; a < flows.size(); ++a) {
    costs.push_back(network.links[a].cost(flows[a], 1));
    if (flows[a] == 0) continue;
    spent += flows[a] * costs[a];
    noise += flows[a] * errors[a];
  }
  double needed = 0;
  ShortestPaths tree(network);
  for (std::size_t w = 0; w < network.trips.size(); ++w) {
    const Trip& trip = network.trips[w];
    if (w == 0 || trip.origin != network.trips[w - 1].origin) tree.grow(trip.origin, costs);
    needed += trip.demand * tree.distance(trip.destination);
  }
  if (!(std::abs(spent - needed) <= most_errors * noise + rounding * needed))
    refuse("no equilibrium was found: the relative gap is ", 1 - needed / spent,
           ", which is more than the noise explains");
  return spent > needed ? 1 - needed / spent : 0;
}

}  // namespace example
