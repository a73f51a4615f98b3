#include "support/checks.hpp"
#include "support/cournot_game.hpp"
#include "support/coverage.hpp"
#include "support/custom.hpp"
#include "support/lasso.hpp"
#include "support/paper_problem.hpp"

using namespace test;
using svip::Status;

TEST_CASE("solve covers on the reference problems", "[long]") {
  const int runs = 600;
  const svip::Options options{.samples = 3000};
  const ActiveProblem active;
  const Coverage c = solve_coverage(active.oracle, active.set, active.solution, options, runs);
  check_nominal(c, runs);
  CHECK(c.squared_error * 3000 / active.gamma.trace() < 1 + 4 * std::sqrt(2.0 / runs));
  check_nominal(solve_coverage(RawLogistic{}, RawLogistic::set(), RawLogistic{}.solution, options, runs),
                runs);
  check_nominal(
      solve_coverage(example::CournotGame{}, example::CournotGame::set(), cournot_solution(), options, runs),
      runs);
  check_nominal(solve_coverage(example::PaperProblem{}, Set::orthant(2), VectorXd{{10, 10}},
                               {.samples = 100000, .width = 0.7}, runs),
                runs);
}

TEST_CASE("solve covers when constraints are barely active", "[long]") {
  for (const auto& [h, sigma] : barely_active_family()) {
    for (const double t : {-0.7, 0.0, 1.0}) {
      CAPTURE(h, t);
      const VectorXd w = VectorXd::Constant(h.rows(), t / std::sqrt(400));
      check_nominal(solve_coverage(barely_active(h, sigma, w), Set::orthant(h.rows()), w.cwiseMax(0.0),
                                   {.samples = 400}, 400),
                    400, true);
    }
  }
}

TEST_CASE("solve covers on the lifted lasso", "[data]") {
  const auto path = data_path("prostate.data");
  if (path.empty()) return;
  VectorXd truth(17);
  truth << prostate_solution(true), prostate_solution(true).tail(8);
  check_nominal(solve_coverage(prostate_lasso(path, true), lasso_cone(8), truth, {.samples = 3000}, 100), 100,
                true);
}

TEST_CASE("Units do not change the answer, and the oracle stays in the set", "[solve]") {
  const example::CournotGame game;
  const svip::Options options{.samples = 5000, .seed = 1};
  const auto plain = svip::solve(game, game.set(), options);
  const VectorXd d = GENERATE(VectorXd::Ones(5).eval(), VectorXd{{1e6, 1e-6, 1, 1e3, 1e-5}});
  const double factor = GENERATE(1e-6, 1e6);
  const Set set = Set::box(d.cwiseInverse(), VectorXd::Constant(5, inf));
  bool inside = true;
  const auto unpack = [](const VectorXd& s) { return example::CournotGame::Sample{s(0), s.tail(5)}; };
  const Custom scaled{[&](svip::Rng& rng) {
                        const auto s = game.sample(rng);
                        return (VectorXd(6) << s.demand, s.unit_costs.matrix()).finished();
                      },
                      [&](const VectorXd& u, const VectorXd& s, VectorXd& out) {
                        inside = inside && (u.array() >= set.lower().array()).all();
                        game.map(u.cwiseProduct(d), unpack(s), out);
                        out = factor * out.cwiseProduct(d);
                      },
                      [&](const VectorXd& u, const VectorXd& s, MatrixXd& out) {
                        game.jacobian(u.cwiseProduct(d), unpack(s), out);
                        out = factor * d.asDiagonal() * out * d.asDiagonal();
                      }};
  const auto fit = svip::solve(scaled, set, options);
  CHECK(errors_from(fit, plain.estimate().cwiseQuotient(d)) < 0.05);
  CHECK(relative_error(fit.standard_errors().cwiseProduct(d), plain.standard_errors()) < 1e-3);
  CHECK(inside);
}

TEST_CASE("Far starts, exponential links and strong skew need no tuning", "[solve]") {
  const Custom exponential =
      scalar([](double x) { return std::exp(x) - 1000; }, [](double x) { return std::exp(x); });
  const Custom saturating = scalar([](double x) { return std::tanh(x) - 0.5; },
                                   [](double x) { return 1 / std::pow(std::cosh(x), 2); });
  for (const double start : {-1000.0, -30.0, 0.0, 100.0}) {
    CAPTURE(start);
    CHECK(errors_from(svip::solve(exponential, Set(1), {}, VectorXd{{start}}), VectorXd{{std::log(1000)}}) <
          4);
    CHECK(errors_from(svip::solve(saturating, Set(1), {}, VectorXd{{start}}), VectorXd{{std::atanh(0.5)}}) <
          4);
  }
  CHECK(errors_from(svip::solve(RawLogistic{}, RawLogistic::set(), {}, VectorXd::Ones(6)),
                    RawLogistic{}.solution) < 4);
  for (const double diagonal : {1.0, 0.0}) {
    const MatrixXd h{{diagonal, 1000}, {-1000, diagonal}};
    const VectorXd truth{{1, 2}};
    CHECK(errors_from(svip::solve(Affine{h, h * truth, MatrixXd::Identity(2, 2)}, Set::orthant(2)), truth) <
          4);
  }
}

TEST_CASE("A small warm-up is repaired by re-centring", "[solve]") {
  for (std::uint64_t seed = 0; seed < 5; ++seed) {
    CAPTURE(seed);
    CHECK(errors_from(
              svip::solve(RawLogistic{}, RawLogistic::set(), {.samples = 20000, .seed = seed, .warm_up = 14}),
              RawLogistic{}.solution) < 4);
  }
}

TEST_CASE("Constraints are reported with their states and multipliers", "[solve]") {
  const ActiveProblem problem;
  Set set = Set(3).add_inequalities(MatrixXd{{10, 10, 10}, {1, 0, 0}}, VectorXd{{60, 5}});
  const auto clear = svip::solve(problem.oracle, set);
  const auto reports = clear.constraints(0.9999);
  REQUIRE(reports.size() == 2);
  CHECK(reports[0].state == svip::ConstraintState::active);
  CHECK(reports[0].interval.contains(0.2));
  CHECK(reports[0].interval.width() < 0.01);
  CHECK(reports[1].state == svip::ConstraintState::inactive);
  CHECK(reports[1].multiplier == 0);
  CHECK(clear.region().is_ellipsoid());
  CHECK(clear.interval(0).width() == Approx(2 * 1.96 * clear.standard_errors()(0)).epsilon(1e-3));

  // A bound through the estimate itself cannot be told from an active one.
  set.set_bounds(VectorXd{{-inf, clear.estimate()(1) + 1e-4, -inf}}, VectorXd::Constant(3, inf));
  const auto unclear = svip::solve(problem.oracle, set);
  CHECK(unclear.constraints()[2].state == svip::ConstraintState::uncertain);
  CHECK(unclear.interval(1).lower == set.lower()(1));
  CHECK(unclear.interval(1).width() > 1.5 * clear.standard_errors()(1));
  CHECK(unclear.interval(VectorXd::Unit(3, 1)).lower > set.lower()(1) - 1e-9);
  CHECK(mentions(svip::detail::text(unclear), "uncertain: the lower bound of x[1]"));
  CHECK_ERROR(unclear.region().shape(), "no ellipsoid");
}

TEST_CASE("A surely active bound is exact, whatever else is uncertain", "[solve]") {
  const Set set = Set::simplex(4).add_inequalities(MatrixXd{{1, 1, 0, 0}}, VectorXd{{0.7}});
  const Affine oracle = shifted_identity(VectorXd{{0.3, 0.4, 0.3, -2}});
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    CAPTURE(seed);
    const auto pinned = svip::solve(oracle, set, {.samples = 200, .seed = seed}).interval(3);
    CHECK(pinned.lower == 0);
    CHECK(pinned.upper == 0);
  }
}

TEST_CASE("Fifty uncertain constraints all get width", "[solve][heavy]") {
  const auto fit = svip::solve(shifted_identity(VectorXd::Zero(50)), Set::orthant(50), {.samples = 1000});
  REQUIRE(fit.ok());
  Index wide = 0;
  for (Index j = 0; j < 50; ++j) wide += fit.interval(j).width() > 0 ? 1 : 0;
  CHECK(static_cast<double>(wide) / 50 > 0.975 - monte_carlo_tolerance(0.975, 50));
}

TEST_CASE("Smooth functions get delta-method intervals", "[solve]") {
  const auto fit = svip::solve(shifted_identity(VectorXd{{2, 3}}), Set(2));
  const VectorXd x = fit.estimate();
  const auto product = fit.interval_of([](const VectorXd& y) { return y(0) * y(1); });
  CHECK(product.width() == Approx(fit.interval(x.reverse()).width()));
  CHECK(product.lower + product.upper == Approx(2 * x.prod()));
  CHECK_ERROR(fit.interval_of([&](const VectorXd& y) { return (y - x).squaredNorm(); }), "too curved");
}

TEST_CASE("A run to a precision says why it stopped", "[solve]") {
  const Affine oracle = shifted_identity(VectorXd::Ones(2));
  const auto reached = svip::solve(oracle, Set(2), {.samples = 1000000, .width = 0.04});
  CHECK(reached.stop_reason() == svip::StopReason::precision);
  CHECK(std::max(reached.interval(0).width(), reached.interval(1).width()) < 0.04);
  CHECK(static_cast<double>(reached.samples()) < 1.2 * std::pow(2 * 1.96 / 0.04, 2));
  const auto spent = svip::solve(oracle, Set(2), {.samples = 3000, .width = 0.04});
  CHECK(spent.stop_reason() == svip::StopReason::budget);
  CHECK(warns(spent, "budget ended"));
}

TEST_CASE("solve fails honestly", "[solve]") {
  const auto status = [](const auto& oracle, const Set& set, std::int64_t samples = 2000) {
    const auto fit = svip::solve(oracle, set, {.samples = samples});
    CHECK(fit.estimate().allFinite());
    CHECK_ERROR(fit.interval(0), "failed result");
    return fit.status();
  };
  CHECK(status(scalar([](double) { return -1.0; }, [](double) { return 0.0; }), Set::orthant(1)) ==
        Status::no_solution);
  CHECK(status(scalar([](double x) { return std::exp(x) + 1; }, [](double x) { return std::exp(x); }),
               Set(1)) == Status::no_solution);
  for (const int samples : {0, 5})
    CHECK(status(shifted_identity(VectorXd::Ones(5)), Set(5), samples) == Status::too_few_samples);

  const Affine collinear{MatrixXd{{1, 0, 1}, {0, 1, 0}, {1, 0, 1}}, VectorXd::Ones(3), VectorXd::Ones(3)};
  CHECK(status(collinear, Set(3)) == Status::unidentified);
  const std::string message = svip::solve(collinear, Set(3)).message();
  CHECK((mentions(message, "(+1 x[0] -1 x[2])") || mentions(message, "(-1 x[0] +1 x[2])")));

  for (const int bad : {7, 1500}) {
    Custom oracle = scalar([](double x) { return x; }, [](double) { return 1.0; });
    oracle.sample = [bad, count = 0](svip::Rng& rng) mutable {
      return VectorXd::Constant(1, ++count == bad ? double{NAN} : rng.normal());
    };
    CHECK(status(oracle, Set(1)) == Status::non_finite_sample);
    CHECK(mentions(svip::solve(oracle, Set(1)).message(), svip::detail::text("step ", bad, ':').c_str()));
  }
  CHECK_ERROR(svip::solve(example::PaperProblem{}, Set(3)), "2 variables");
  CHECK_ERROR(svip::solve(collinear, Set(3), {.samples = -1}), "samples");
  CHECK_ERROR(svip::solve(collinear, Set(3), {}, VectorXd::Ones(2)), "start point");
}

TEST_CASE("A noiseless map gives its solution with no width", "[solve]") {
  const auto fit = svip::solve(
      scalar([](double x) { return std::exp(x) - 3; }, [](double x) { return std::exp(x); }, 0), Set(1));
  REQUIRE(fit.ok());
  CHECK(fit.estimate()(0) == Approx(std::log(3)).epsilon(1e-14));
  CHECK(fit.interval(0).width() < 1e-14);
}
