// Dijkstra's tree from one origin.
#pragma once

#include <queue>

#include "road_network.hpp"

namespace example {

using Path = std::vector<std::size_t>;  // link numbers, sorted

class ShortestPaths {
 public:
  /// The network must outlive this.
  explicit ShortestPaths(const RoadNetwork& network)
      : network_(&network), leaving_(network.links_by(&Link::from)), arrivals_(network.nodes()) {}

  void grow(std::size_t origin, const std::vector<double>& costs) {
    distances_.assign(leaving_.size(), HUGE_VAL);
    reached_.clear();
    std::priority_queue<std::pair<double, std::size_t>> queue;
    queue.emplace(distances_[origin] = 0, origin);
    while (!queue.empty()) {
      const auto [minus_distance, node] = queue.top();
      queue.pop();
      if (-minus_distance > distances_[node]) continue;
      reached_.push_back(node);
      if (!network_->may_leave(node, origin)) continue;
      for (const std::size_t a : leaving_[node]) {
        const std::size_t next = network_->links[a].to;
        if (distances_[node] + costs[a] >= distances_[next]) continue;
        queue.emplace(-(distances_[next] = distances_[node] + costs[a]), next);
        arrivals_[next] = a;
      }
    }
  }

  /// Infinite if the node is out of reach.
  [[nodiscard]] double distance(std::size_t node) const { return distances_[node]; }
  /// The last link on the way to a node in reach.
  [[nodiscard]] std::size_t arrival(std::size_t node) const { return arrivals_[node]; }
  /// The nodes in reach, the nearest first.
  [[nodiscard]] const std::vector<std::size_t>& reached() const { return reached_; }

  /// The trip must start at the tree's origin.
  [[nodiscard]] Path path(const Trip& trip) const {
    if (distances_[trip.destination] == HUGE_VAL)
      refuse("destination ", network_->number(trip.destination), " is unreachable from origin ",
             network_->number(trip.origin), ", but has a demand of ", trip.demand);
    Path links;
    for (std::size_t node = trip.destination; node != trip.origin; node = network_->links[links.back()].from)
      links.push_back(arrivals_[node]);
    std::sort(links.begin(), links.end());
    return links;
  }

 private:
  const RoadNetwork* network_;
  std::vector<std::vector<std::size_t>> leaving_;
  std::vector<std::size_t> arrivals_;
  std::vector<double> distances_;
  std::vector<std::size_t> reached_;
};

}  // namespace example
