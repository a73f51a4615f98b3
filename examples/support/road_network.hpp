// Roads, demand and shortest paths.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <queue>
#include <vector>

#include "text_file.hpp"

namespace example {

/// Its time is free_time · (1 + ξ · b · (flow / capacity)^power), where ξ is random. Its cost adds `charge`.
struct Link {
  std::size_t from;
  std::size_t to;
  double capacity;
  double free_time;
  double b;
  double power;
  double length = 0;
  double toll = 0;
  double charge = 0;  // the toll and the length, as time

  [[nodiscard]] double cost(double flow, double factor) const {
    return free_time + charge + factor * delay(flow);
  }

  /// The part of the time that ξ multiplies.
  [[nodiscard]] double delay(double flow) const {
    return free_time * b * std::pow(std::max(flow, 0.0) / capacity, power);
  }
  [[nodiscard]] double delay_slope(double flow) const {
    return power == 0
               ? 0
               : free_time * b * power / capacity * std::pow(std::max(flow, 0.0) / capacity, power - 1);
  }
};

struct Trip {
  std::size_t origin;
  std::size_t destination;
  double demand;
};

/// Nodes count from 1, and may have gaps.
struct RoadNetwork {
  std::size_t nodes = 0;
  std::size_t first_through_node = 1;  // paths pass through no node before it
  std::vector<Link> links;
  std::vector<Trip> trips;  // grouped by origin
  double toll_factor = 0;
  double distance_factor = 0;

  void set_factors(double per_toll, double per_distance) {
    toll_factor = per_toll;
    distance_factor = per_distance;
    for (Link& link : links) link.charge = per_toll * link.toll + per_distance * link.length;
  }
};

using Path = std::vector<std::size_t>;  // link numbers, sorted

/// Dijkstra's tree from one origin.
class ShortestPaths {
 public:
  explicit ShortestPaths(const RoadNetwork& network) : network_(&network), leaving_(network.nodes + 1) {
    for (std::size_t a = 0; a < network.links.size(); ++a) leaving_[network.links[a].from].push_back(a);
  }

  void grow(std::size_t origin, const std::vector<double>& times) {
    distances_.assign(leaving_.size(), HUGE_VAL);
    arrivals_.resize(leaving_.size());
    std::priority_queue<std::pair<double, std::size_t>> queue;
    queue.emplace(distances_[origin] = 0, origin);
    while (!queue.empty()) {
      const auto [minus_distance, node] = queue.top();
      queue.pop();
      if (-minus_distance > distances_[node] || (node != origin && node < network_->first_through_node))
        continue;
      for (const std::size_t a : leaving_[node]) {
        const std::size_t next = network_->links[a].to;
        if (distances_[node] + times[a] >= distances_[next]) continue;
        queue.emplace(-(distances_[next] = distances_[node] + times[a]), next);
        arrivals_[next] = a;
      }
    }
  }

  /// Infinite if the node is out of reach.
  [[nodiscard]] double distance(std::size_t node) const { return distances_[node]; }
  /// The last link on the way to a node in reach.
  [[nodiscard]] std::size_t arrival(std::size_t node) const { return arrivals_[node]; }

  /// The trip must start at the tree's origin.
  [[nodiscard]] Path path(const Trip& trip) const {
    if (distances_[trip.destination] == HUGE_VAL)
      refuse("destination ", trip.destination, " is unreachable from origin ", trip.origin,
             ", but has a demand of ", trip.demand);
    Path links;
    for (std::size_t node = trip.destination; node != trip.origin; node = network_->links[links.back()].from)
      links.push_back(arrivals_[node]);
    std::sort(links.begin(), links.end());
    return links;
  }

 private:
  const RoadNetwork* network_;
  std::vector<std::vector<std::size_t>> leaving_;
  std::vector<double> distances_;
  std::vector<std::size_t> arrivals_;
};

}  // namespace example
