// Small random road networks, and their equilibria by a plain method on all their paths.
#pragma once

#include <numeric>

#include "support/tntp.hpp"
#include "support/traffic_equilibrium.hpp"

namespace test {

inline example::RoadNetwork network_of(const std::string& links, const std::string& demands) {
  example::RoadNetwork network = example::parse_network(links);
  example::parse_trips(demands, network);
  return network;
}

/// A grid of two-way streets, or a ring with chords. Times are round numbers, so that routes tie, and any
/// share of them is constant. One in four has tolls.
inline example::RoadNetwork random_network(std::uint64_t seed) {
  svip::Rng rng(seed, 25);
  const auto below = [&](std::uint64_t count) { return rng() % count; };
  const bool is_grid = below(2) == 0;
  const std::uint64_t nodes = is_grid ? 3 * (2 + below(3)) : 4 + below(5);
  std::vector<std::pair<std::uint64_t, std::uint64_t>> ends;
  for (std::uint64_t i = 0; i < nodes; ++i) {
    for (const std::uint64_t j : {i % 3 < 2 ? i + 1 : nodes, i + 3})
      if (is_grid && j < nodes) ends.insert(ends.end(), {{i, j}, {j, i}});
    if (!is_grid) ends.insert(ends.end(), {{i, (i + 1) % nodes}, {i, below(nodes)}, {below(nodes), i}});
  }
  const std::uint64_t constant_fifths = below(6);
  const std::uint64_t times = 1 + below(5);
  const bool has_tolls = below(4) == 0;
  std::ostringstream links;
  links << "<NUMBER OF NODES> " << nodes << "\n<NUMBER OF LINKS> " << ends.size() << "\n<TOLL FACTOR> 0.2\n";
  for (const auto& [from, to] : ends) {
    links << from << ' ' << to << ' ' << 100 * (1 + below(3)) << " 1 ";
    links << 1 - 0.2 * static_cast<double>(below(times)) << ' ';
    links << (below(5) < constant_fifths ? 0 : 0.15) << ' ';
    links << (1U << std::min<std::uint64_t>(below(4), 2)) << " 0 ";
    links << (has_tolls ? below(2) : 0) << " 1 ;\n";
  }
  std::set<std::pair<std::uint64_t, std::uint64_t>> pairs;
  for (std::uint64_t count = 1 + below(6); count-- > 0;) {
    const std::uint64_t origin = below(nodes);
    pairs.emplace(origin, (origin + 1 + below(nodes - 1)) % nodes);
  }
  std::ostringstream trips;
  trips << "<NUMBER OF ZONES> " << nodes << '\n';
  for (const auto& [origin, destination] : pairs)
    trips << "Origin " << origin << ' ' << destination << " : " << 100 * (1 + below(6)) << ";\n";
  return network_of(links.str(), trips.str());
}

/// Lists every path without a loop, and moves flow from each to its trip's cheapest until their mean costs
/// meet, by bisection.
class PlainEquilibrium {
 public:
  /// The network must outlive this.
  explicit PlainEquilibrium(const example::RoadNetwork& network)
      : network_(&network), flows_(network.links.size()) {
    for (const example::Trip& trip : network.trips) {
      std::vector<std::size_t> path;
      paths_.emplace_back();
      list_paths(trip, trip.origin, path);
      load(paths_.back().front(), trip.demand);
    }
    for (int sweep = 0; sweep < 5000 && excess_ > 1e-12; ++sweep) excess_ = equalise();
  }

  /// Whether no link is so nearly empty that its delay, a fourth power, leaves its flow in doubt.
  [[nodiscard]] bool is_sharp() const {
    for (std::size_t a = 0; a < flows_.size(); ++a)
      if (flows_[a] > 1e-6 && !network_->links[a].is_constant() && network_->links[a].delay(flows_[a]) < 1e-7)
        return false;
    return excess_ <= 1e-12;
  }

  [[nodiscard]] double flow(std::size_t a) const { return flows_[a]; }
  [[nodiscard]] double total_time() const {
    double total = 0;
    for (std::size_t a = 0; const example::Link& link : network_->links) {
      total += flows_[a] * (link.free_time + link.delay(flows_[a]));
      ++a;
    }
    return total;
  }

  /// About how much a sum of link flows with these weights differs between equilibria. Their path flows
  /// differ by what keeps the demands, the flows on congestible links and the total cost.
  [[nodiscard]] double range(const std::vector<double>& weights) const {
    const auto links = std::ssize(flows_);
    std::vector<std::pair<svip::Index, const Route*>> routes;
    for (svip::Index trip = 0; const std::vector<Route>& paths : paths_) {
      for (const Route& route : paths)
        if (cost(route) < cost(cheapest(paths)) + 0.01) routes.emplace_back(trip, &route);
      ++trip;
    }
    Eigen::MatrixXd kept = Eigen::MatrixXd::Zero(links + 1 + std::ssize(paths_), std::ssize(routes));
    Eigen::VectorXd c = Eigen::VectorXd::Zero(kept.cols());
    Eigen::VectorXd least = c;
    for (svip::Index p = 0; const auto& [trip, route] : routes) {
      for (const std::size_t a : route->links) {
        const example::Link& link = network_->links[a];
        kept(link.is_constant() ? links : static_cast<svip::Index>(a), p) +=
            link.is_constant() ? link.cost(0, 1) : 1;
        c(p) += weights[a];
      }
      kept(links + 1 + trip, p) = 1;
      least(p++) = -route->flow;
    }
    auto set = svip::Polyhedron<double>::box(least, Eigen::VectorXd::Constant(c.size(), HUGE_VAL));
    svip::Projector<double> projector(set.add_equalities(kept, Eigen::VectorXd::Zero(kept.rows())));
    const double highest = c.dot(projector.project(Eigen::VectorXd(1000 * c)));
    return highest - c.dot(projector.project(Eigen::VectorXd(-1000 * c)));
  }

 private:
  struct Route {
    std::vector<std::size_t> links;
    double flow = 0;
  };

  void list_paths(const example::Trip& trip, std::size_t node, std::vector<std::size_t>& path) {
    if (node == trip.destination) return paths_.back().push_back({path});
    for (std::size_t a = 0; a < flows_.size(); ++a) {
      const std::size_t next = network_->links[a].to;
      if (network_->links[a].from != node || next == trip.origin ||
          std::any_of(path.begin(), path.end(), [&](std::size_t b) { return network_->links[b].to == next; }))
        continue;
      path.push_back(a);
      list_paths(trip, next, path);
      path.pop_back();
    }
  }

  [[nodiscard]] double cost(const Route& route) const {
    double sum = 0;
    for (const std::size_t a : route.links) sum += network_->links[a].cost(flows_[a], 1);
    return sum;
  }
  template <class Routes>
  [[nodiscard]] auto cheapest(Routes& routes) const -> decltype(routes[0]) {
    std::vector<double> costs;
    for (const Route& route : routes) costs.push_back(cost(route));
    return *(routes.begin() + (std::min_element(costs.begin(), costs.end()) - costs.begin()));
  }

  void load(Route& route, double flow) {
    route.flow += flow;
    for (const std::size_t a : route.links) flows_[a] += flow;
  }

  /// Returns the largest excess cost that it met.
  double equalise() {
    double excess = 0;
    for (std::vector<Route>& routes : paths_) {
      Route& best = cheapest(routes);
      for (Route& route : routes) {
        if (route.flow == 0 || cost(route) < cost(best) + 1e-13) continue;
        excess = std::max(excess, cost(route) - cost(best));
        for (double step = route.flow; step > 1e-13 && route.flow > 0; step /= 2) {
          const double moved =
              cost(route) > cost(best) - 1e-14 ? std::min(step, route.flow) : -std::min(step, best.flow);
          load(route, -moved);
          load(best, moved);
          if (route.flow == 0 && cost(route) < cost(best) - 1e-14) {
            load(route, step /= 2);
            load(best, -step);
          }
        }
      }
    }
    return excess;
  }

  const example::RoadNetwork* network_;
  std::vector<std::vector<Route>> paths_;  // of each trip
  std::vector<double> flows_;
  double excess_ = HUGE_VAL;
};

}  // namespace test
