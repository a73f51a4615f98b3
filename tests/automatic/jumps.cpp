// solve on maps with jumps.
#include "support/checks.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"

using namespace test;

namespace {

/// F_j = 1{d_j ≤ x_j} − 0.7 + slope · (x_j − x*_j) + noise · N(0, 1), with d_j normal about `centre`.
struct Jumpy {
  VectorXd centre;
  double spread = 1;
  double slope = 0;
  double noise = 0;

  [[nodiscard]] VectorXd solution() const { return centre.array() + 0.5244005127 * spread; }
  [[nodiscard]] double deviation() const {
    return std::sqrt(0.21 + noise * noise) / (0.3476926142 / spread + slope);
  }
  [[nodiscard]] MapOnly oracle() const {
    const Index n = centre.size();
    return {[n](svip::Rng& rng) -> VectorXd { return gaussian(rng, 2 * n); },
            [p = *this, n, root = solution()](const VectorXd& x, const VectorXd& s, VectorXd& out) {
              for (Index j = 0; j < n; ++j)
                out(j) = (p.centre(j) + p.spread * s(j) <= x(j) ? 0.3 : -0.7) + p.slope * (x(j) - root(j)) +
                         p.noise * s(n + j);
            }};
  }
};

/// Two demands: the first is zero on a share of the days, and otherwise exponential or, if `fixed`, one.
MapOnly often_zero(double share, double service, bool fixed) {
  return {[=](svip::Rng& rng) {
            const double demand = fixed ? 1 : -std::log1p(-rng.uniform());
            return VectorXd{{rng.uniform() < share ? 0 : demand, 2 + rng.normal()}};
          },
          [=](const VectorXd& x, const VectorXd& d, VectorXd& out) {
            out = (d.array() <= x.array()).cast<double>() - Eigen::Array2d(service, 0.5);
          }};
}

}  // namespace

TEST_CASE("With jumps, solve covers at the efficient width, in any units", "[long]") {
  const int runs = 300;
  for (const bool budget : {false, true}) {
    for (const double unit : {1e-6, 1e6}) {
      CAPTURE(budget, unit);
      const NewsvendorProblem p(unit, budget);
      const Coverage c = solve_coverage(p.oracle, p.set, p.solution, {.samples = 20000}, runs);
      check_nominal(c, runs, budget);
      CHECK((c.widths / p.deviations.array()).maxCoeff() * std::sqrt(20000) / (2 * 1.96) < 1.3);
    }
  }
  NewsvendorProblem mixed(1, false);
  const Eigen::Vector2d units(1e-6, 1e6);
  mixed.oracle.mean_demand.array() *= units.array();
  check_nominal(
      solve_coverage(mixed.oracle, mixed.set, mixed.solution.cwiseProduct(units), {.samples = 20000}, runs),
      runs);
  check_nominal(solve_coverage(RawQuantile{}, Set(3), RawQuantile{}.solution(), {.samples = 5000}, runs),
                runs);
}

TEST_CASE("Jumps are found far from the start, beside slopes and under other noise", "[solve][heavy]") {
  const auto [centre, spread, slope, noise] = GENERATE(table<double, double, double, double>(
      {{1e6, 1e3, 0, 0}, {-50, 1, 0, 0}, {3, 1, 0.5, 0}, {3, 1, 0, 2}, {1e-9, 1e-10, 0, 0}}));
  CAPTURE(centre, spread, slope, noise);
  const Jumpy problem{centre * VectorXd{{1, 3, 0.5}}, spread, slope, noise};
  const auto solve = [&](std::uint64_t seed) {
    return svip::solve(problem.oracle(), Set(3), {.samples = 20000, .seed = seed});
  };
  const auto fit = solve(0);
  CHECK(errors_from(fit, problem.solution()) < 4);
  CHECK(mentions(fit.method(), "jumps"));
  check_mean_errors(solve, VectorXd::Constant(3, problem.deviation() / std::sqrt(20000)), 0.05);
}

TEST_CASE("A Jacobian that misses jumps, or is wrong, is set aside with a warning", "[solve][heavy]") {
  for (const double slope : {0.0, 1.0}) {
    const Jumpy problem{VectorXd::Ones(1), 1, slope};
    const MapOnly map = problem.oracle();
    const Custom oracle{
        map.sample, map.map,
        [=](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) { out(0, 0) = slope; }};
    const auto fit = svip::solve(oracle, Set(1));
    CHECK(errors_from(fit, problem.solution()) < 4);
    check_mean_errors([&](std::uint64_t seed) { return svip::solve(oracle, Set(1), {.seed = seed}); },
                      VectorXd::Constant(1, problem.deviation() / 100), 0.05);
    CHECK(warns(fit, "does not predict"));
  }
  const auto fit = svip::solve(scalar([](double x) { return x - 1; }, [](double) { return 1.5; }), Set(1));
  CHECK(fit.standard_errors()(0) == Approx(0.01).epsilon(spread_tolerance(10000)));
}

TEST_CASE("An extreme quantile from few samples gets a warning", "[solve]") {
  const example::Newsvendor cautious{.service = {0.5, 0.99}};
  const int runs = 40;
  double warned = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::solve(cautious, Set::orthant(2), {.samples = 300, .seed = seed});
    warned += warns(fit, "few samples jump") || warns(fit, "heavy tails") ? 1.0 / runs : 0;
  }
  // Only three samples lie beyond it, and they alone show the slope and the noise.
  CHECK(1 - warned < most_seen(0.05, runs));
}

TEST_CASE("Whole-number demand is covered, whether its steps are below or above the noise", "[long]") {
  const int runs = 200;
  for (const double mean : {10.0, 100.0, 1000.0}) {
    CAPTURE(mean);
    const WholeUnits p(mean);
    check_nominal(solve_coverage(p, Set::orthant(2), p.solution(), {.samples = 20000}, runs), runs, true);
  }
}

TEST_CASE("Steps in the mean that are too fine for the held samples widen the intervals, with a warning",
          "[long]") {
  const WholeUnits p(400);
  const auto fit = svip::solve(p, Set::orthant(2), {.samples = 2000000, .threads = 2});
  CHECK(warns(fit, "whole-number"));
  CHECK(errors_from(fit, p.solution()) < 3);
  CHECK(svip::solve(example::Newsvendor{}, Set::orthant(2)).warnings().empty());
}

TEST_CASE("One large step in the mean may hold the solution, or lie beside it", "[solve]") {
  const svip::Options options{.samples = 1000};
  const auto on_step = svip::solve(often_zero(0.5, 0.7, true), Set::orthant(2), options);
  REQUIRE(on_step.ok());
  CHECK(on_step.estimate()(0) == 1);
  CHECK(on_step.interval(0).width() < 1e-9);
  CHECK(on_step.interval(1, 0.9999).contains(2));

  const auto pinned = svip::solve(often_zero(0.9, 0.1, true), Set::orthant(2), options);
  REQUIRE(pinned.ok());
  CHECK(pinned.interval(0).upper == 0);
  CHECK(pinned.interval(1, 0.9999).contains(2));

  // The start, zero, is on the step.
  CHECK(errors_from(svip::solve(often_zero(0.4, 0.7, false), Set(2), options), VectorXd{{std::log(2), 2}}) <
        4);
}

TEST_CASE("A step in the mean a few standard errors away does not steepen the slope", "[long]") {
  constexpr int runs = 1500;
  constexpr int samples = 800;
  const Jumpy plain{VectorXd::Zero(1)};
  const double error = plain.deviation() / std::sqrt(samples);
  for (const auto& [height, errors_away] : {std::pair(0.05, 4.0), std::pair(0.2, 4.0), std::pair(0.1, 7.0)}) {
    CAPTURE(height, errors_away);
    MapOnly stepped = plain.oracle();
    stepped.map = [map = stepped.map, rise = height, place = plain.solution()(0) + errors_away * error](
                      const VectorXd& x, const VectorXd& s, VectorXd& out) {
      map(x, s, out);
      out(0) += x(0) > place ? rise : 0;
    };
    const Outcome seen = run_study(make_study("", stepped, Set(1), plain.solution(), samples), runs);
    CHECK(seen.refused == 0);
    CHECK(seen.silent_miss < most_seen(0.05, runs));
  }
}
