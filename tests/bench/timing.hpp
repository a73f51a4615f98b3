// Timing for benchmarks. Contenders alternate and each keeps its best round, so their ratio is fair.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <limits>
#include <vector>

namespace bench {

/// The best time of each contender, in nanoseconds per item.
inline std::vector<double> race(const std::vector<std::function<void()>>& contenders, double items,
                                int rounds = 9) {
  std::vector<double> best(contenders.size(), std::numeric_limits<double>::infinity());
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t i = 0; i < contenders.size(); ++i) {
      const auto start = std::chrono::steady_clock::now();
      contenders[i]();
      const std::chrono::duration<double, std::nano> elapsed = std::chrono::steady_clock::now() - start;
      best[i] = std::min(best[i], elapsed.count() / items);
    }
  }
  return best;
}

/// Keeps the optimiser from discarding the computation of a value.
inline void keep(double value) {
  [[maybe_unused]] static volatile double sink = 0;
  sink = value;
}

}  // namespace bench
