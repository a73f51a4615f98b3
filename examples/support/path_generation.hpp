// A first equilibrium for fixed link times, by shifting flow between paths.
#pragma once

#include <iterator>

#include "road_network.hpp"

namespace example {

struct Route {
  Path path;
  double flow = 0;
};

/// The links of `a` that are not in `b`.
inline Path without(const Path& a, const Path& b) {
  Path rest;
  std::set_difference(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(rest));
  return rest;
}

class PathGenerator {
 public:
  explicit PathGenerator(const RoadNetwork& network)
      : network_(&network),
        tree_(network),
        routes_(network.trips.size()),
        flows_(network.links.size()),
        times_(flows_) {}

  /// Moves to near the equilibrium for these values of ξ.
  void equilibrate(const std::vector<double>& factors) {
    constexpr int most_sweeps = 400;
    constexpr double small_gap = 1e-9;  // at which the links in use have settled
    factors_ = factors;
    for (std::size_t a = 0; a < flows_.size(); ++a) load({a}, 0);
    for (int sweep = 0; sweep < most_sweeps && shift_to_shortest() > small_gap; ++sweep)
      for (std::vector<Route>& routes : routes_)
        std::erase_if(routes, [](const Route& route) { return route.flow == 0; });
  }

  [[nodiscard]] const std::vector<double>& flows() const { return flows_; }
  [[nodiscard]] const std::vector<double>& times() const { return times_; }

  /// For each trip.
  [[nodiscard]] const std::vector<std::vector<Route>>& routes() const { return routes_; }

 private:
  void load(const Path& path, double flow) {
    for (const std::size_t a : path) {
      const Link& link = network_->links[a];
      times_[a] = link.cost(flows_[a] += flow, factors_[a]);
      if (!(times_[a] < 1e100))
        refuse("the time on the link from ", link.from, " to ", link.to, " overflows");
    }
  }

  /// One Newton step from each path to its trip's shortest. Returns the relative gap before it.
  double shift_to_shortest() {
    double excess = 0;
    double total = 0;
    for (std::size_t w = 0; w < routes_.size(); ++w) {
      const Trip& trip = network_->trips[w];
      if (w == 0 || trip.origin != network_->trips[w - 1].origin) tree_.grow(trip.origin, times_);
      const Path shortest = tree_.path(trip);
      std::vector<Route>& routes = routes_[w];
      if (routes.empty()) {
        routes.push_back({shortest, trip.demand});
        load(shortest, trip.demand);
        excess = HUGE_VAL;
      }
      auto best = std::find_if(routes.begin(), routes.end(),
                               [&](const Route& route) { return route.path == shortest; });
      if (best == routes.end()) best = routes.insert(best, {shortest});
      for (const std::size_t a : shortest) total += trip.demand * times_[a];
      for (Route& route : routes) excess += &route == &*best ? 0 : shift(route, *best);
    }
    return excess / total;
  }

  /// Returns the time that the flow on `from` was losing.
  double shift(Route& from, Route& to) {
    const Path leaving = without(from.path, to.path);
    const Path joining = without(to.path, from.path);
    double saving = 0;
    double slope = 0;
    for (const Path* path : {&leaving, &joining}) {
      for (const std::size_t a : *path) {
        saving += path == &leaving ? times_[a] : -times_[a];
        slope += factors_[a] * network_->links[a].delay_slope(flows_[a]);
      }
    }
    if (saving <= 0) return 0;
    const double lost = from.flow * saving;
    const double moved = std::min(from.flow, saving / slope);
    from.flow -= moved;
    to.flow += moved;
    load(leaving, -moved);
    load(joining, moved);
    return lost;
  }

  const RoadNetwork* network_;
  ShortestPaths tree_;
  std::vector<std::vector<Route>> routes_;
  std::vector<double> flows_;
  std::vector<double> times_;
  std::vector<double> factors_;
};

}  // namespace example
