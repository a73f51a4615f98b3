// solve and minimise where the mean of F is a staircase.
#include "support/staircases.hpp"

#include "support/checks.hpp"
#include "support/published.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

/// One good with Poisson demand of mean 2, whose distribution function passes 0.677 at 2 and 0.857 at 3.
Shop small_shop(double service) {
  const VectorXd one = VectorXd::Ones(1);
  return {2 * one, one, (1 - service) * one, one};
}

struct WithLostSales : Shop {
  static VectorXd outcomes(const VectorXd& x, const VectorXd& demand) { return (demand - x).cwiseMax(0); }
};

}  // namespace

TEST_CASE("Samples that settle a vertex give it exactly, with no width", "[solve]") {
  const Study study = farmer(true, 10000);
  const auto fit = study.solve(1);
  REQUIRE(fit.ok());
  CHECK(fit.estimate() == study.solution);
  CHECK(fit.samples() == 10000);
  CHECK(fit.warnings().empty());
  for (Index j = 0; j < 3; ++j) CHECK(fit.interval(j, 0.999).width() < 1e-8);
  CHECK(fit.interval(VectorXd{{1, -1, 2}}).contains(590));
  CHECK(fit.region().contains(study.solution));
  CHECK_FALSE(fit.region().contains(study.solution + VectorXd{{1e-3, -1e-3, 0}}));
  const auto land = fit.constraints(0.999).front();
  CHECK(land.state == svip::ConstraintState::active);
  CHECK(land.interval.contains(275));
  CHECK(land.interval.width() < 20);
}

TEST_CASE("An interval spans the vertices that the samples cannot tell apart, at its level", "[solve]") {
  // Every sixteen samples hold eleven of demand 2 and five of demand 3, so the score of a tie is known.
  const auto fit_with_score = [](double z) {
    const double service = 11.0 / 16 - z * std::sqrt(55.0 / 256 / 800);
    const MapOnly oracle{
        [turn = 0](svip::Rng& /*rng*/) mutable { return VectorXd::Constant(1, turn++ % 16 < 11 ? 2 : 3); },
        [=](const VectorXd& x, const VectorXd& d, VectorXd& out) {
          out(0) = (d(0) <= x(0) ? 1 : 0) - service;
        }};
    return svip::solve(oracle, Set(1), {.samples = 800});
  };
  const auto tied = fit_with_score(1.7);
  CHECK(tied.estimate()(0) == 2);
  CHECK(tied.interval(0).lower == Approx(2));
  CHECK(tied.interval(0).upper >= 3);
  CHECK(tied.interval(0).upper < 3.03);
  CHECK(tied.marginal_region(0, 0).contains(VectorXd{{3, 3}}));
  const auto leaning = fit_with_score(2.5);
  CHECK(leaning.interval(0).width() < 1e-9);
  CHECK(leaning.interval(0, 0.99).contains(3));
}

TEST_CASE("A tie carries over to outcomes and constraints, and multipliers keep their units", "[solve]") {
  // The first variable is 2 or its bound of 3. The second, in small units, is pressed against zero.
  const double service = 11.0 / 16 - 1.5 * std::sqrt(55.0 / 256 / 800);
  const Reported oracle{{[turn = 0](svip::Rng& rng) mutable {
                           return VectorXd{{turn++ % 16 < 11 ? 2.0 : 3.0, rng.normal()}};
                         },
                         [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                           out << (s(0) <= x(0) ? 1 : 0) - service, 5 + 1e-3 * x(1) + s(1);
                         }}};
  const auto fit = svip::solve(oracle, Set::box(VectorXd{{-inf, 0}}, VectorXd{{3, inf}}), {.samples = 800});
  REQUIRE(fit.ok());
  CHECK(fit.outcome(0).lower == Approx(2).margin(0.03));
  CHECK(fit.outcome(0).upper == Approx(3).margin(0.03));
  CHECK(fit.interval(1).contains(0));
  REQUIRE(fit.constraints().size() == 2);
  for (const auto& bound : fit.constraints()) {
    const bool pressed = bound.constraint.index == 1;
    CHECK(bound.state == (pressed ? svip::ConstraintState::active : svip::ConstraintState::uncertain));
    CHECK(bound.multiplier == Approx(pressed ? 5 : 0).margin(4 / std::sqrt(800)));
  }
}

TEST_CASE("Staircases are covered, near ties too", "[long]") {
  const int runs = 300;
  for (const double service : {0.67, 0.685, 0.9828}) {
    const Shop shop = small_shop(service);
    check_covers(make_study("tie", shop, shop.set(inf), shop.solution(inf).first, 2000), runs);
  }
  svip::Rng rng(1);
  const Shop goods = random_shop(rng, 3, 1, true);
  const double budget = 0.7 * goods.orders(0).sum();
  check_covers(make_study("budget", goods, goods.set(budget), goods.solution(budget).first, 1500), runs / 2);
  check_covers(scenario_program(rng, 2, 4, 0.01, 1000), runs);
  check_covers(stepped_market(rng, 2, 0.02, 1000), runs);
  check_covers(noisy_costs(rng, 6, 2, 1000), runs);
}

TEST_CASE("On a staircase every streamed sample counts", "[solve]") {
  // The margin is 0.0067: under a standard error of the held samples, and over four of all.
  const Shop shop = small_shop(0.67);
  const auto fit = svip::solve(shop, shop.set(inf), {.samples = 150000, .threads = 2});
  CHECK(fit.estimate()(0) == 2);
  CHECK(fit.interval(0).width() < 1e-9);
  CHECK(fit.oracle_calls() < 30 * fit.samples());
}

TEST_CASE("On a staircase the optimal value, outcomes and multipliers cover", "[long]") {
  const int runs = 200;
  svip::Rng rng(2);
  const WithLostSales shop{random_shop(rng, 2)};
  const double budget = 0.7 * shop.orders(0).sum() + 0.05;
  const auto [solution, price] = shop.solution(budget);
  Shop selling = shop;
  selling.costs.setZero();
  selling.prices = VectorXd::Unit(2, 0);
  const double lost = shop.means(0) + selling.mean_loss(solution);
  Eigen::Array3d covered = Eigen::Array3d::Zero();
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::minimise(shop, shop.set(budget), {.samples = 3000, .seed = seed});
    REQUIRE(fit.ok());
    CHECK(fit.warnings().empty());
    covered +=
        Eigen::Array3d(fit.optimal_value().contains(shop.mean_loss(solution)), fit.outcome(0).contains(lost),
                       fit.constraints().front().interval.contains(price)) /
        runs;
  }
  CAPTURE(covered);
  CHECK(covered.minCoeff() > 0.95 - monte_carlo_tolerance(0.95, runs));
  CHECK(covered(0) < 1);
}

TEST_CASE("A loss alone finds the vertex", "[minimise][heavy]") {
  svip::Rng rng(3);
  const Shop shop = random_shop(rng, 2, 0, true);
  const VectorXd solution = shop.solution(inf).first;
  const auto fit = svip::minimise(WithoutMap<Shop>{shop}, shop.set(inf), {.samples = 20000});
  REQUIRE(fit.ok());
  for (Index j = 0; j < 2; ++j) {
    CHECK(fit.interval(j, 0.999).contains(solution(j)));
    CHECK(fit.interval(j).width() < 1.1 * shop.units(j));
  }
  CHECK(fit.optimal_value(0.999).contains(shop.mean_loss(solution)));
}

TEST_CASE("A loss alone finds a vertex on a constraint", "[minimise]") {
  struct Farmer {
    using Vector = VectorXd;
    using Sample = double;
    static double sample(svip::Rng& rng) { return 0.8 + 0.2 * static_cast<double>(pick(rng, 3)); }
    static double loss(const VectorXd& acres, double weather) {
      const Eigen::Array3d spare =
          acres.array() * Eigen::Array3d(2.5, 3, 20) * weather - Eigen::Array3d(200, 240, 6000);
      return acres.dot(Eigen::Vector3d(150, 230, 260)) - 36 * 6000 -
             ((spare < 0).select(Eigen::Array3d(238, 210, 36), Eigen::Array3d(170, 150, 10)) * spare).sum();
    }
  };
  const auto fit = svip::minimise(
      Farmer{}, Set::orthant(3).add_inequalities(MatrixXd::Ones(1, 3), VectorXd::Constant(1, 500)));
  CHECK(fit.estimate() == VectorXd{{170, 80, 250}});
  CHECK(fit.interval(0).width() < 0.05);
  CHECK(fit.optimal_value(0.999).contains(-108390));
  CHECK(fit.warnings().empty());
}

TEST_CASE("A staircase that never turns is refused, and one that may not is unbounded", "[solve]") {
  const Shop free_goods = small_shop(1.1);
  CHECK(svip::solve(free_goods, free_goods.set(inf)).status() == svip::Status::no_solution);
  const Shop cheap = small_shop(0.999);
  const auto fit = svip::solve(cheap, cheap.set(inf), {.samples = 300});
  CHECK(fit.interval(0).upper == inf);
  CHECK(warns(fit, "arbitrarily far away"));
}

TEST_CASE("A line of solutions on a staircase is reported", "[solve]") {
  // Only the sum of two orders counts.
  const MapOnly pooled{[](svip::Rng& rng) { return VectorXd::Constant(1, std::floor(4 * rng.uniform())); },
                       [](const VectorXd& x, const VectorXd& demand, VectorXd& out) {
                         out.setConstant(2, x.sum() >= demand(0) ? 0.4 : -0.6);
                       }};
  const auto fit = svip::solve(pooled, Set(2), {.samples = 1000, .seed = GENERATE(0U, 1U, 2U)});
  CHECK(fit.interval(VectorXd::Ones(2), 0.9999).contains(2));
  CHECK(warns(fit, "not unique"));
  CHECK_FALSE(warns(fit, "not monotone"));
}

TEST_CASE("A run on a staircase resumes exactly, and can be stopped", "[solve]") {
  const WithLostSales shop{small_shop(0.68)};
  const ScratchFile file;
  svip::solve(shop, shop.set(inf), {.samples = 4000, .streams = 2, .checkpoint = file.path});
  const auto resumed =
      svip::solve(shop, shop.set(inf), {.samples = 8000, .streams = 2, .checkpoint = file.path});
  const auto whole = svip::solve(shop, shop.set(inf), {.samples = 8000, .streams = 2});
  check_identical(resumed, whole);
  CHECK(resumed.outcomes() == whole.outcomes());

  std::atomic<bool> cancel = false;
  const auto stopped = svip::solve(
      shop, shop.set(inf), {.samples = 10000, .cancel = &cancel, .progress = [&](const svip::Progress& now) {
                              cancel = now.samples > 1000;
                            }});
  CHECK(stopped.stop_reason() == svip::StopReason::cancelled);
  CHECK(stopped.samples() == 2000);
  CHECK(stopped.interval(0, 0.9999).contains(3));
}
