// The tolerances of statistical tests. Each is four standard errors, which chance exceeds once in 16,000.
#pragma once

#include <Eigen/Core>
#include <cmath>

namespace test {

/// For a proportion p measured from this many replications.
inline double monte_carlo_tolerance(double p, double replications) {
  return 4 * std::sqrt(p * (1 - p) / replications);
}

/// The largest share of the replications in which an event with at most this chance may be seen. Rare events
/// have a long tail, for which two more are allowed.
inline double most_seen(double chance, double replications) {
  return chance + monte_carlo_tolerance(chance, replications) + 2 / replications;
}

/// Relative, for a standard deviation from normal samples with so many degrees of freedom in all.
inline double spread_tolerance(double degrees) { return 4 / std::sqrt(2 * degrees); }

/// For the mean of a few dozen independent values, from their own spread.
inline double mean_tolerance(const Eigen::ArrayXd& values) {
  const auto count = static_cast<double>(values.size());
  return 4 * std::sqrt((values - values.mean()).square().sum() / (count * (count - 1)));
}

}  // namespace test
