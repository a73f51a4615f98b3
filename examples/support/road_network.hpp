// Roads and demand.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "text_file.hpp"

namespace example {

/// Its time is free_time · (1 + ξ · b · (flow / capacity)^power), where ξ is random. Its cost adds `charge`.
/// With b = 0 the time is constant, and may be infinite. Otherwise it rises strictly with the flow.
struct Link {
  std::size_t from;
  std::size_t to;
  double capacity;
  double free_time;
  double b;
  double power;
  double length = 0;  // NaN if the file has none
  double toll = 0;    // likewise
  double charge = 0;  // the toll and the length, as time

  [[nodiscard]] bool is_constant() const { return b == 0; }

  [[nodiscard]] double cost(double flow, double factor) const {
    return free_time + charge + factor * delay(flow);
  }

  /// The part of the time that ξ multiplies.
  [[nodiscard]] double delay(double flow) const {
    return is_constant() ? 0 : free_time * b * std::pow(std::max(flow, 0.0) / capacity, power);
  }
  [[nodiscard]] double delay_slope(double flow) const {
    return is_constant()
               ? 0
               : free_time * b * power / capacity * std::pow(std::max(flow, 0.0) / capacity, power - 1);
  }
};

struct Trip {
  std::size_t origin;
  std::size_t destination;
  double demand;
};

/// Links and trips count the nodes from 0, in the order of their first mention.
class RoadNetwork {
 public:
  std::vector<Link> links;
  std::vector<Trip> trips;              // grouped by origin
  std::int64_t first_through_node = 1;  // if it is above 1, paths pass through no node of a lower number
  double toll_factor = 0;
  double distance_factor = 0;

  /// The node that the files give this number. Adds it if it is new.
  std::size_t node(std::int64_t number) {
    const auto [at, added] = nodes_.try_emplace(number, numbers_.size());
    if (added) numbers_.push_back(number);
    return at->second;
  }
  [[nodiscard]] std::int64_t number(std::size_t node) const { return numbers_[node]; }
  [[nodiscard]] std::size_t nodes() const { return numbers_.size(); }
  [[nodiscard]] std::string name(const Link& link) const {
    return "from " + std::to_string(number(link.from)) + " to " + std::to_string(number(link.to));
  }

  /// Whether a path from the origin may go on from the node.
  [[nodiscard]] bool may_leave(std::size_t node, std::size_t origin) const {
    return node == origin || first_through_node <= 1 || number(node) >= first_through_node;
  }

  /// The links of each node that have it as this end.
  [[nodiscard]] std::vector<std::vector<std::size_t>> links_by(std::size_t Link::*end) const {
    std::vector<std::vector<std::size_t>> lists(nodes());
    for (std::size_t a = 0; a < links.size(); ++a) lists[links[a].*end].push_back(a);
    return lists;
  }

  void set_factors(double per_toll, double per_distance) {
    toll_factor = per_toll;
    distance_factor = per_distance;
    for (Link& link : links) {
      const auto worth = [&](double factor, double amount, const char* what) {
        if (factor != 0 && std::isnan(amount))
          refuse("the link ", name(link), " has no ", what, ", but its factor is ", factor);
        return factor != 0 ? factor * amount : 0;
      };
      link.charge = worth(per_toll, link.toll, "toll") + worth(per_distance, link.length, "length");
    }
  }

 private:
  std::vector<std::int64_t> numbers_;
  std::map<std::int64_t, std::size_t> nodes_;
};

}  // namespace example
