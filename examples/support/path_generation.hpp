// An equilibrium for fixed values of ξ, by shifting flow between paths: the gradient projection of
// Jayakrishnan, Tsai, Prashker and Rajadhyaksha (1994), in turn with Newton steps for all routes.
#pragma once

#include "route_newton.hpp"

namespace example {

class PathGenerator {
 public:
  /// `factors` are the links' values of ξ. The network must outlive this.
  PathGenerator(const RoadNetwork& network, std::vector<double> factors)
      : network_(&network),
        factors_(std::move(factors)),
        tree_(network),
        routes_(network.trips.size()),
        flows_(network.links.size()),
        costs_(flows_) {
    constexpr int most_clearings = 3;  // one may bring other faint routes to light
    converge();
    for (int clearing = 0; clearing < most_clearings && empty_faint_routes(); ++clearing) {
      recount();
      balance_known_routes(0);
      converge();
    }
  }

  [[nodiscard]] const std::vector<double>& flows() const { return flows_; }
  [[nodiscard]] const std::vector<double>& costs() const { return costs_; }
  /// For each trip, those in use.
  [[nodiscard]] const std::vector<std::vector<Route>>& routes() const { return routes_; }
  /// The largest share of its cost that a traveller could still save.
  [[nodiscard]] double excess() const { return excess_; }

 private:
  /// Sums of costs that differ by no more than this share are equal.
  static constexpr double rounding = 1e-14;

  /// Of a route's cost, for the excess that is left in the end, and for the saving that opens an empty route.
  static constexpr double settled = 1e-13;
  static constexpr double worth_opening = 1e-11;

  void converge() {
    constexpr int most_rounds = 100;
    constexpr double progress = 1e-3;  // for the known routes to make before others are sought
    excess_ = HUGE_VAL;
    for (int round = 0; round < most_rounds && excess_ > settled; ++round) {
      recount();
      excess_ = add_shortest_routes();
      balance_known_routes(progress * std::min(excess_, 1.0));
    }
    recount();
  }

  void balance_known_routes(double excess) {
    constexpr int most_steps = 10;
    for (int step = 0; step < most_steps && sweep() > std::max(settled / 2, excess); ++step) newton_step();
  }

  /// A fourth power is so flat at zero that shifts never quite empty a link. So this empties the routes that
  /// are faint, which open again if they save anything. Returns whether there were any.
  bool empty_faint_routes() {
    constexpr double faint = 1e-8;  // a link's delay, over the route's cost
    bool any = false;
    for (std::vector<Route>& routes : routes_) {
      Route& main = fullest(routes);
      for (Route& route : routes) {
        const auto is_faint = [&](std::size_t a) {
          const Link& link = network_->links[a];
          return !link.is_constant() && link.delay(flows_[a]) < faint * cost(route.path) &&
                 !std::binary_search(main.path.begin(), main.path.end(), a);
        };
        if (std::none_of(route.path.begin(), route.path.end(), is_faint)) continue;
        main.flow += std::exchange(route.flow, 0);
        any = true;
      }
    }
    return any;
  }

  [[nodiscard]] double cost(std::size_t a, double added) const {
    return network_->links[a].cost(flows_[a] + added, factors_[a]);
  }
  [[nodiscard]] double cost(const Path& path) const {
    double sum = 0;
    for (const std::size_t a : path) sum += costs_[a];
    return sum;
  }

  void load(std::size_t a, double flow) {
    constexpr double largest_cost = 1e100;  // whose square is finite
    costs_[a] = cost(a, flow);
    flows_[a] += flow;
    if (flows_[a] > 0 && !(costs_[a] < largest_cost))
      refuse("the time on the link ", network_->name(network_->links[a]), " overflows");
  }

  /// Sums the flows afresh, so that a link without routes has none.
  void recount() {
    std::fill(flows_.begin(), flows_.end(), 0);
    for (std::vector<Route>& routes : routes_) {
      std::erase_if(routes, [](const Route& route) { return route.flow == 0; });
      for (const Route& route : routes)
        for (const std::size_t a : route.path) flows_[a] += route.flow;
    }
    for (std::size_t a = 0; a < flows_.size(); ++a) load(a, 0);
  }

  /// Returns the excess that it met.
  double add_shortest_routes() {
    double excess = 0;
    choices_.clear();
    for (std::size_t w = 0; w < routes_.size(); ++w) {
      const Trip& trip = network_->trips[w];
      if (w == 0 || trip.origin != network_->trips[w - 1].origin) tree_.grow(trip.origin, costs_);
      std::vector<Route>& routes = routes_[w];
      const double enough = tree_.distance(trip.destination) * (1 + worth_opening);
      if (routes.empty()) {
        for (const std::size_t a : routes.emplace_back(Route{tree_.path(trip), trip.demand}).path)
          load(a, trip.demand);
        excess = HUGE_VAL;
      } else if (std::all_of(routes.begin(), routes.end(),
                             [&](const Route& route) { return cost(route.path) > enough; })) {
        if (Path shortest = tree_.path(trip); std::none_of(
                routes.begin(), routes.end(), [&](const Route& route) { return route.path == shortest; }))
          routes.push_back({std::move(shortest)});
      }
      if (routes.size() == 1) continue;
      choices_.push_back(w);
      excess = std::max(excess, equalise(routes));
    }
    return excess;
  }

  /// Shifts flow to the cheapest route. Returns the excess that it met.
  double equalise(std::vector<Route>& routes) {
    const auto price = [&](const Route& route) {
      return cost(route.path) * (route.flow > 0 ? 1 : 1 + worth_opening);
    };
    Route& best = *std::min_element(routes.begin(), routes.end(),
                                    [&](const Route& a, const Route& b) { return price(a) < price(b); });
    double excess = 0;
    for (Route& route : routes)
      if (&route != &best && route.flow > 0) excess = std::max(excess, shift(route, best));
    return excess;
  }

  /// What a unit more along `move_` would save, after so many.
  [[nodiscard]] double saving_after(double moved) const {
    double saving = 0;
    for (const auto& [a, change] : move_) saving -= change * cost(a, change * moved);
    return saving;
  }

  /// A Newton step. Returns the share of its cost that `from` was losing.
  double shift(Route& from, Route& to) {
    constexpr double nearly_flat = 0.05;  // of the flow: what Newton takes off a 20th power on its way to 0
    const double whole = cost(from.path);
    const double saving = whole - cost(to.path);
    if (saving <= rounding * whole) return 0;
    set_move(from, to, move_);
    double slope = 0;
    for (const auto& [a, change] : move_) slope += factors_[a] * network_->links[a].delay_slope(flows_[a]);
    double moved = std::min(from.flow, saving / slope);
    if (moved > nearly_flat * from.flow) {
      if (saving_after(from.flow) >= -rounding * whole) moved = from.flow;
      while (saving_after(moved) < -saving) moved /= 2;
    }
    from.flow -= moved;
    to.flow += moved;
    for (const auto& [a, change] : move_) load(a, change * moved);
    return saving / whole;
  }

  /// Returns the excess that it met.
  double sweep() {
    double excess = 0;
    for (const std::size_t w : choices_) excess = std::max(excess, equalise(routes_[w]));
    return excess;
  }

  /// Trips that trade places on congested links gain little from one shift at a time.
  void newton_step() {
    constexpr int most_halvings = 30;
    std::vector<Exchange> exchanges;
    for (const std::size_t w : choices_) add_exchanges(routes_[w], costs_, exchanges);
    std::vector<double> slopes;
    for (std::size_t a = 0; a < flows_.size(); ++a)
      slopes.push_back(factors_[a] * network_->links[a].delay_slope(flows_[a]));
    solve_exchanges(exchanges, slopes);
    move_ = joint_move(exchanges, flows_.size());
    const double saving = saving_after(0);
    double step = 1;
    for (int halving = 0; saving_after(step) < -saving / 2; ++halving, step /= 2)
      if (halving == most_halvings) return;
    for (const Exchange& exchange : exchanges) {
      exchange.to->flow += step * exchange.moved;
      exchange.from->flow = std::max(exchange.from->flow - step * exchange.moved, 0.0);
    }
    for (const auto& [a, change] : move_) load(a, change * step);
  }

  const RoadNetwork* network_;
  std::vector<double> factors_;
  ShortestPaths tree_;
  std::vector<std::vector<Route>> routes_;
  std::vector<std::size_t> choices_;  // the trips with more than one route
  std::vector<double> flows_;
  std::vector<double> costs_;
  Move move_;
  double excess_ = HUGE_VAL;
};

}  // namespace example
