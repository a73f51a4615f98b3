// solve checks its answer against F: bends, weak identification, jumps and skewed noise.
#include "support/checks.hpp"
#include "support/generated.hpp"
#include "support/published.hpp"

using namespace test;

namespace {

Study scalar_study(const char* name, double (*f)(double), double (*slope)(double), std::int64_t samples) {
  return make_study(name, scalar(f, slope), Set(1), VectorXd::Zero(1), samples);
}

/// x − ξ, for a lognormal ξ of mean one.
Custom lognormal(double sigma) {
  Custom oracle = scalar([](double x) { return x; }, [](double) { return 1.0; });
  oracle.sample = [=](svip::Rng& rng) {
    return VectorXd::Constant(1, -std::exp(sigma * rng.normal() - sigma * sigma / 2));
  };
  return oracle;
}

double cubic(double x) { return x * x * x + 0.1 * x; }
double cubic_slope(double x) { return 3 * x * x + 0.1; }

}  // namespace

TEST_CASE("Intervals cover where F bends, is flat or has a kink", "[long]") {
  const int runs = 600;
  CHECK(check_covers(scalar_study("cubic", cubic, cubic_slope, 2000), runs).median_width < 0.8);
  CHECK(check_covers(scalar_study("cubic", cubic, cubic_slope, 20000), runs).median_width < 0.3);
  CHECK(
      check_covers(scalar_study(
                       "flat", [](double x) { return x * x * x; }, [](double x) { return 3 * x * x; }, 1000),
                   runs)
          .warned > 1 - most_seen(0.1, runs));
  check_covers(scalar_study(
                   "kink", [](double x) { return x > 0 ? 4 * x : x; },
                   [](double x) { return x > 0 ? 4.0 : 1.0; }, 3000),
               runs);
}

TEST_CASE("A region covers where one shock moves two variables along a curve", "[long]") {
  const MapOnly single{
      [](svip::Rng& rng) -> VectorXd { return VectorXd::Constant(1, rng.uniform(0.5, 1.5)); },
      [](const VectorXd& x, const VectorXd& shock, VectorXd& out) {
        out << x(0) * x(1) - 2 * shock(0), x(1) * x(1) * x(1) - shock(0);
      }};
  for (const std::int64_t samples : {1000, 4000})
    check_covers(
        make_study("one shock", single, Set::orthant(2), VectorXd{{2, 1}}, samples, VectorXd::Ones(2)), 600);
}

TEST_CASE("An interval ends where the score test does, at any level", "[solve]") {
  // The noise is additive, so the test accepts x when |f(x) − f(estimate)| is under z standard errors.
  const auto fit = svip::solve(
      scalar([](double x) { return std::expm1(12 * x); }, [](double x) { return 12 * std::exp(12 * x); }, 8),
      Set(1), {.samples = 1000});
  REQUIRE(fit.ok());
  const double x = fit.estimate()(0);
  const double error = fit.standard_errors()(0);
  for (const auto& [level, z] : {std::pair(0.8, 1.2824), std::pair(0.95, 1.9623), std::pair(0.98, 2.3301)}) {
    const auto span = fit.interval(0, level);
    CHECK(x - span.lower == Approx(-std::log1p(-12 * z * error) / 12).epsilon(0.04));
    CHECK(span.upper - x == Approx(z * error).epsilon(1e-3));
    CHECK(fit.interval(VectorXd::Constant(1, -2), level).upper == Approx(-2 * span.lower));
    CHECK(fit.region(level).contains(VectorXd::Constant(1, x - 0.99 * (x - span.lower))));
  }
  CHECK(mentions(fit.check(), "not towards the ends of 1"));
  CHECK(mentions(svip::detail::text(fit), "check: "));
}

TEST_CASE("A weak instrument gets intervals that cover, unbounded if need be, and never runs away",
          "[long]") {
  check_covers(instrument(0.05, 1000), 600);
  const Study longer = instrument(0.05, 10000);
  for (std::uint64_t seed = 0; seed < 300; ++seed) CHECK(std::abs(longer.solve(seed).estimate()(1)) < 10);
  const auto none = instrument(0, 1000).solve(0);
  REQUIRE(none.ok());
  CHECK(none.interval(1, 0.9999).width() == inf);
  CHECK(none.region(0.9999).contains(VectorXd{{0, 1e6}}));
  CHECK_ERROR(none.region(0.9999).shape(), "unbounded");
  CHECK(warns(none, "weakly identified"));
}

TEST_CASE("With jumps, standard errors are right on a face, at a large k and where the mean bends",
          "[long]") {
  const auto fit = farmer(false, 300000).solve(0);
  CHECK(errors_from(fit, farmer(false, 0).solution) < 4);
  check_covers(farmer(false, 30000), 300);
  // The classifier's first error is 0.0233 at this k, by 3,000 runs; a chord that ignores the bend gives
  // 0.0202.
  check_mean_errors(hinge_classifier(10000), VectorXd::Constant(1, 0.0233), 0.04, 100);
  svip::Rng rng(1);
  const Study many = generate({.n = 12,
                               .set = SetKind::simplex,
                               .shape = Shape::jumps,
                               .skew = true,
                               .mixed_units = true,
                               .samples = 20000},
                              rng);
  check_mean_errors(many,
                    (many.errors.array() > 1e-10 * many.solution.array().abs() && many.solution.array() != 0)
                        .select(many.errors, 0),
                    0.05);
}

TEST_CASE("Skewed noise gets asymmetric intervals that cover, from solve and from Corrected", "[long]") {
  const Custom oracle = lognormal(1.5);
  Study study = make_study("lognormal", oracle, Set(1), VectorXd::Ones(1), 1000);
  check_covers(study, 2000);
  study.solver = [&](const svip::Options& options) {
    svip::Sda sda(oracle, Set(1), svip::PowerStep(0.5, 0.8), VectorXd::Ones(1));
    svip::Corrected corrected(sda, Set(1));
    svip::Rng rng(options.seed);
    sda.run(1000, rng, corrected);
    return corrected.result(sda);
  };
  check_covers(study, 2000);
  const auto fit = study.solve(0);
  CHECK(fit.interval(0).upper - fit.estimate()(0) > 1.1 * (fit.estimate()(0) - fit.interval(0).lower));
  CHECK(run_study(make_study("heavy", lognormal(2.5), Set(1), VectorXd::Ones(1), 1000), 100)
            .notes["the noise has heavy tail"] > 100 * (1 - most_seen(0.05, 100)));
  CHECK(run_study(make_study("mild", lognormal(0.3), Set(1), VectorXd::Ones(1), 1000), 300).warned <
        most_seen(0.003, 300));
}

TEST_CASE("A stream of rows is checked too", "[models]") {
  const auto fit_with_rate = [](double rate) {
    const auto next = [rate, rng = svip::Rng(1), left = 6000](auto& row, double& y) mutable {
      row(0) = 100 + rng.normal();
      y = rng.uniform() < rate ? 1 : 0;
      return left-- > 0;
    };
    return svip::regress_stream(1, next, {.loss = svip::Loss::logistic});
  };
  CHECK(mentions(fit_with_rate(0.3).check(), "F agrees"));
  const auto rare = fit_with_rate(0.0007);
  CHECK(mentions(rare.check(), "score test"));
  CHECK(rare.interval(0).width() > 1.1 * 2 * 1.96 * rare.standard_errors()(0));
}

TEST_CASE("A run to a precision ends only on checked intervals", "[solve]") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    const auto fit =
        svip::solve(scalar(cubic, cubic_slope), Set(1), {.samples = 1000000, .seed = seed, .width = 0.35});
    CHECK(fit.stop_reason() == svip::StopReason::precision);
    CHECK(fit.interval(0).width() < 0.35);
  }
}

TEST_CASE("Generated problems are covered, or say why not", "[long]") {
  // Pooled, the runs tell 5% from 8%. Coordinates of one run are correlated, so each run counts once.
  const int runs = 40;
  double silent = 0;
  double refused = 0;
  int problems = 0;
  for (std::uint64_t number = 0; problems < 30; ++number) {
    const Study study = generate(number);
    if (study.cost > 1.5e5) continue;
    const Outcome outcome = run_study(study, runs);
    CAPTURE(study.name);
    CHECK(outcome.silent_miss < 0.05 + monte_carlo_tolerance(0.95, runs));
    silent += outcome.silent_miss;
    refused += outcome.refused;
    ++problems;
  }
  CHECK(silent / problems < 0.05 + monte_carlo_tolerance(0.95, problems * runs));
  CHECK(refused / problems < most_seen(0.003, problems * runs));
}

TEST_CASE("A warm-up that strays to where a map with jumps is flat starts again", "[long]") {
  // A quantile regression in mixed units, whose first differences are nearly collinear in one run of eight.
  CHECK(run_study(generate(540), 150).refused < most_seen(0.01, 150));
}

TEST_CASE("With jumps and few samples, in a narrow set too, intervals cover and seldom warn", "[long]") {
  CHECK(check_covers(generate(722), 1500).warned < most_seen(0.1, 1500));
  check_covers(generate(728), 20);
}

TEST_CASE("A map with jumps is solved from a start where no chord meets a slope", "[long]") {
  // No sample jumps near the start of the first. On the second, no chord reaches the beets' quota.
  check_covers(generate(1125), 400);
  CHECK(run_study(farmer(false, 2000), 100).refused < most_seen(0.01, 100));
}
