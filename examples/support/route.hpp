// A path with its flow, and what moving flow between two of them does to the links.
#pragma once

#include <algorithm>

#include "shortest_paths.hpp"

namespace example {

struct Route {
  Path path;
  double flow = 0;
};

inline Route& fullest(std::vector<Route>& routes) {
  return *std::max_element(routes.begin(), routes.end(),
                           [](const Route& a, const Route& b) { return a.flow < b.flow; });
}

/// Links, each with its change of flow.
using Move = std::vector<std::pair<std::size_t, double>>;

/// For a unit of flow.
inline void set_move(const Route& from, const Route& to, Move& move) {
  move.clear();
  for (auto [i, j] = std::pair(from.path.begin(), to.path.begin());
       i != from.path.end() || j != to.path.end();) {
    const bool leaves = j == to.path.end() || (i != from.path.end() && *i <= *j);
    const bool joins = i == from.path.end() || (j != to.path.end() && *j <= *i);
    if (leaves != joins) move.emplace_back(leaves ? *i : *j, leaves ? -1 : 1);
    i += leaves ? 1 : 0;
    j += joins ? 1 : 0;
  }
}

}  // namespace example
