// The directions in which the link flows can move near an equilibrium.
#pragma once

#include "path_generation.hpp"

namespace example {

/// Moving a unit of flow from one stretch of road to another with the same ends.
struct Detour {
  std::vector<std::pair<std::size_t, int>> links;  // in order, each with its change of ±1
  double least = 0;                                // of the flow that can be moved
  double most = 0;

  /// Whether flow can move both ways, so that the two stretches cost the same.
  [[nodiscard]] bool is_in_use() const { return least < 0 && most > 0; }

  /// Of the time that it saves, from those of the links' times.
  [[nodiscard]] double error(const std::vector<double>& errors) const {
    double sum = 0;
    for (const auto& [a, change] : links) sum = std::hypot(sum, errors[a]);
    return sum;
  }
};

/// The flows from an origin can change by any circulation that takes nothing from an empty link. The links in
/// use that are not in a spanning tree each close a cycle with it, and these span the changes that can go
/// both ways. The others are sums of ears: stretches of empty links between two nodes in use. Only those ears
/// count that the noise could bring into use.
class DetourSearch {
 public:
  /// `errors` are the standard errors of the links' times. All three must outlive the search.
  DetourSearch(const RoadNetwork& network, const PathGenerator& pilot, const std::vector<double>& errors)
      : network_(&network),
        pilot_(&pilot),
        errors_(&errors),
        shortest_(network),
        entering_(network.links_by(&Link::to)),
        leaving_(network.links_by(&Link::from)),
        flows_(network.links.size()) {
    constexpr double trace = 1e-9;  // of a trip's demand, which shifts may leave on a route that it has left
    for (std::size_t w = 0; w < network.trips.size(); ++w) {
      for (const Route& route : pilot.routes()[w])
        if (route.flow > trace * network.trips[w].demand)
          for (const std::size_t a : route.path) flows_[a] += route.flow;
      origin_ = network.trips[w].origin;
      if (w + 1 < network.trips.size() && network.trips[w + 1].origin == origin_) continue;
      add_cycles();
      std::fill(flows_.begin(), flows_.end(), 0);
    }
  }

  /// Each with the room of all origins that have it, the shortest first.
  [[nodiscard]] std::vector<Detour> detours() const {
    std::vector<Detour> all;
    for (const auto& [links, room] : rooms_) all.push_back({links, room.first, room.second});
    std::stable_sort(all.begin(), all.end(),
                     [](const Detour& a, const Detour& b) { return a.links.size() < b.links.size(); });
    return all;
  }

 private:
  static constexpr std::size_t none = ~std::size_t{0};

  struct Node {
    bool in_use = false;
    std::size_t link = none;  // towards the origin, in the spanning tree
    double error = 0;         // of the shortest time from the origin
    int visits = 0;           // by ears
  };

  /// Whether the noise could remove an excess cost of this standard error, on the way to the node.
  [[nodiscard]] bool may_vanish(double excess, double error, std::size_t node) const {
    constexpr double plausible = 6;  // standard errors, of the pilot and of the run together
    constexpr double tie = 1e-9;     // of a cost
    return excess <= plausible * error + tie * shortest_.distance(node);
  }

  void add_cycles() {
    const std::vector<Link>& links = network_->links;
    nodes_.assign(network_->nodes(), {});
    shortest_.grow(origin_, pilot_->costs());
    for (const std::size_t node : shortest_.reached())
      if (const std::size_t a = shortest_.arrival(node); node != origin_)
        nodes_[node].error = std::hypot(nodes_[links[a].from].error, (*errors_)[a]);
    grow_spanning_tree();
    for (std::size_t a = 0; a < links.size(); ++a) {
      if (!nodes_[links[a].to].in_use) continue;
      std::vector<std::size_t> stretch{a};
      if (flows_[a] == 0) {
        if (links[a].to != origin_) extend_ear(stretch, 0);
      } else if (a != nodes_[links[a].to].link && a != nodes_[links[a].from].link) {
        close(stretch);
      }
    }
  }

  /// Prim's, for the largest flows in either direction. The link that closes a cycle then has its least flow.
  void grow_spanning_tree() {
    std::priority_queue<std::tuple<double, std::size_t, std::size_t>> queue;
    for (queue.emplace(0, none, origin_); !queue.empty();) {
      const auto [flow, link, node] = queue.top();
      queue.pop();
      if (std::exchange(nodes_[node].in_use, true)) continue;
      nodes_[node].link = link;
      for (const auto* list : {&leaving_[node], &entering_[node]})
        for (const std::size_t a : *list)
          if (flows_[a] > 0) queue.emplace(flows_[a], a, other_end(a, node));
    }
  }

  [[nodiscard]] std::size_t other_end(std::size_t a, std::size_t node) const {
    return network_->links[a].from + network_->links[a].to - node;
  }

  /// Backwards from the ear's last link to a node in use. `excess` is that of all links but the newest.
  void extend_ear(std::vector<std::size_t>& ear, double excess) {
    // Tied ways through empty streets multiply. By then a node's own branches have all been seen.
    constexpr int most_visits = 16;
    const Link& link = network_->links[ear.back()];
    const std::size_t end = network_->links[ear.front()].to;
    const std::size_t node = link.from;
    excess += shortest_.distance(node) + pilot_->costs()[ear.back()] - shortest_.distance(link.to);
    const double error = std::hypot(nodes_[node].error, nodes_[end].error, (*errors_)[ear.back()]);
    if (!network_->may_leave(node, origin_) || !may_vanish(excess, error, end) ||
        std::any_of(ear.begin(), ear.end(), [&](std::size_t a) { return network_->links[a].to == node; }))
      return;
    if (nodes_[node].in_use) return close(ear);
    const bool branches = ++nodes_[node].visits <= most_visits;
    for (const std::size_t a : entering_[node]) {
      if (!branches && a != shortest_.arrival(node)) continue;
      ear.push_back(a);
      extend_ear(ear, excess);
      ear.pop_back();
    }
  }

  /// Adds the cycle that a stretch, listed from its end, makes with the spanning tree.
  void close(const std::vector<std::size_t>& stretch) {
    const std::vector<Link>& links = network_->links;
    const std::size_t end = links[stretch.front()].to;
    std::map<std::size_t, int> changes;
    for (const std::size_t a : stretch) changes[a] = 1;
    for (auto [node, change] : {std::pair(links[stretch.back()].from, 1), std::pair(end, -1)}) {
      for (; node != origin_; node = other_end(nodes_[node].link, node)) {
        const std::size_t a = nodes_[node].link;
        if ((changes[a] += links[a].to == node ? change : -change) == 0) changes.erase(a);
      }
    }
    Detour detour{{changes.begin(), changes.end()}, -HUGE_VAL, HUGE_VAL};
    double excess = 0;
    for (const auto& [a, change] : detour.links) {
      excess += change * pilot_->costs()[a];
      if (change > 0) detour.least = std::max(detour.least, -flows_[a]);
      if (change < 0) detour.most = std::min(detour.most, flows_[a]);
    }
    if (detour.most == HUGE_VAL) detour.most = 0;  // nobody drives round in a circle
    if (detour.least == 0 && (detour.most == 0 || !may_vanish(excess, detour.error(*errors_), end))) return;
    if (detour.links.front().second < 0) {
      for (auto& entry : detour.links) entry.second = -entry.second;
      detour = {detour.links, -detour.most, -detour.least};
    }
    rooms_[detour.links].first += detour.least;
    rooms_[detour.links].second += detour.most;
  }

  const RoadNetwork* network_;
  const PathGenerator* pilot_;
  const std::vector<double>* errors_;
  ShortestPaths shortest_;
  std::vector<std::vector<std::size_t>> entering_;
  std::vector<std::vector<std::size_t>> leaving_;
  std::size_t origin_ = 0;
  std::vector<double> flows_;  // from the origin
  std::vector<Node> nodes_;
  std::map<decltype(Detour::links), std::pair<double, double>> rooms_;
};

}  // namespace example
