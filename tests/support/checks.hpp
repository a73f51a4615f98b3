// Assertions on coverage and on single fits.
#pragma once

#include "support/catch.hpp"
#include "support/coverage.hpp"
#include "support/study.hpp"

namespace test {

/// Checks every level, from below and, unless the method is `conservative`, from above.
inline void check_nominal(const Coverage& c, int replications, bool conservative = false) {
  CAPTURE(c.region, c.intervals, c.simultaneous, c.ellipse);
  const double at_90 = monte_carlo_tolerance(0.9, replications);
  const double at_95 = monte_carlo_tolerance(0.95, replications);
  CHECK(c.failures == 0);
  CHECK(std::min(c.region, c.ellipse) > 0.9 - at_90);
  CHECK(std::min(c.intervals.minCoeff(), c.simultaneous) > 0.95 - at_95);
  if (conservative) return;
  CHECK(std::max(c.region, c.ellipse) < 0.9 + at_90);
  CHECK(c.intervals.maxCoeff() < 0.95 + at_95);
}

/// Checks that hardly any run is refused, and that each coordinate misses no more than chance allows:
/// counting the runs with a warning too, unless those are `excused`.
inline Outcome check_covers(const Study& study, int runs, bool excused = false) {
  Outcome outcome = run_study(study, runs);
  CAPTURE(study.name, outcome.misses, outcome.silent_misses, outcome.refused, outcome.warned,
          outcome.region_miss);
  CHECK(outcome.refused < most_seen(0.01, runs));
  CHECK((excused ? outcome.silent_misses : outcome.misses).maxCoeff() <
        0.05 + monte_carlo_tolerance(0.95, runs));
  if (!excused) CHECK(outcome.region_miss < 0.1 + monte_carlo_tolerance(0.9, runs));
  return outcome;
}

/// Checks that each coordinate's standard error averages to the wanted one, but for this relative bias.
template <class Fit>
void check_mean_errors(Fit fit, const VectorXd& wanted, double bias, int runs = 24) {
  Eigen::ArrayXXd ratios(runs, wanted.size());
  for (int run = 0; run < runs; ++run)
    ratios.row(run) =
        fit(static_cast<std::uint64_t>(run)).standard_errors().head(wanted.size()).cwiseQuotient(wanted);
  for (Index j = 0; j < wanted.size(); ++j)
    if (wanted(j) > 0) CHECK(ratios.col(j).mean() == Approx(1).margin(bias + mean_tolerance(ratios.col(j))));
}

inline void check_mean_errors(const Study& study, const VectorXd& wanted, double bias, int runs = 24) {
  check_mean_errors([&](std::uint64_t seed) { return study.solve(seed); }, wanted, bias, runs);
}

inline void check_identical(const svip::Result<double>& a, const svip::Result<double>& b) {
  CHECK(a.estimate() == b.estimate());
  CHECK(a.covariance() == b.covariance());
  CHECK(a.samples() == b.samples());
  CHECK(a.oracle_calls() == b.oracle_calls());
}

/// The largest distance of a coordinate from the truth, in standard errors.
inline double errors_from(const svip::Result<double>& fit, const VectorXd& truth) {
  INFO(fit);
  REQUIRE(fit.ok());
  return (fit.estimate() - truth).cwiseQuotient(fit.standard_errors()).cwiseAbs().maxCoeff();
}

}  // namespace test
