#include <random>

#include "support/affine_problem.hpp"
#include "support/catch.hpp"

using namespace test;

static_assert(std::uniform_random_bit_generator<svip::Rng>);
static_assert(svip::DifferentiableOracle<Affine> && !svip::Oracle<int> && !svip::StepPolicy<int>);

TEST_CASE("Sda follows the dual-averaging recursion from its start point", "[solver]") {
  const ActiveProblem problem;
  const VectorXd start{{9, -2, 4}};
  svip::Sda sda(problem.oracle, problem.set, svip::ShiftedPowerStep{0.5, 0.7, 3}, start);
  svip::Projector projector(problem.set);
  VectorXd z = VectorXd::Zero(3);
  VectorXd sum = z;
  svip::Rng rng(1);
  sda.run(50, rng, [&](const svip::Observation<Affine>& seen) {
    CHECK(relative_error(seen.point, projector.project(start - z)) < 1e-13);
    CHECK(seen.jacobian == nullptr);
    z += 0.5 * std::pow(static_cast<double>(seen.index + 3), -0.7) * seen.value;
    sum += seen.point;
  });
  CHECK(sda.steps() == 50);
  CHECK(relative_error(sda.average(), sum / 50) < 1e-13);
  CHECK(relative_error(sda.point(), projector.project(start - z)) < 1e-13);
}

TEST_CASE("Running at once, in parts and by feeding give the same bits", "[solver]") {
  const ActiveProblem problem;
  svip::Sda whole(problem.oracle, problem.set, svip::PowerStep{0.5, 0.81});
  auto parts = whole;
  svip::PlugIn seen_whole(whole);
  svip::PlugIn seen_parts(parts);
  svip::Rng rng(2);
  whole.run(3000, rng, seen_whole);
  rng = svip::Rng(2);
  parts.run(1001, rng, seen_parts);
  CHECK(seen_parts.for_average(parts).ok());
  for (VectorXd sample; parts.steps() < 3000; parts.feed(sample, seen_parts))
    problem.oracle.sample(rng, sample);
  CHECK(parts.point() == whole.point());
  CHECK(seen_parts.for_average(parts).covariance() == seen_whole.for_average(whole).covariance());
}

TEST_CASE("Lambdas, a user's step and a user's projection compose", "[solver]") {
  struct Ball {
    static Index dimension() { return 2; }
    static Eigen::Vector2d project(const Eigen::Vector2d& y) { return y / std::max(1.0, y.norm()); }
  };
  const auto oracle = svip::make_oracle<Eigen::Vector2d>(
      [](svip::Rng& rng) { return Eigen::Vector2d(3 + rng.normal(), 4 + rng.normal()); },
      [](const Eigen::Vector2d& x, const Eigen::Vector2d& s) { return x - s; });
  static_assert(!svip::DifferentiableOracle<std::remove_const_t<decltype(oracle)>>);
  svip::Sda sda(oracle, Ball{}, [](std::int64_t k) { return 1 / std::sqrt(static_cast<double>(k)); });
  svip::Rng rng(3);
  REQUIRE(sda.run(10000, rng) == svip::Status::ok);
  // |z| grows as 8√k, so the angle takes steps 1/(8k) against curvature 5: its variance is 1/(16k).
  CHECK((sda.point() - Eigen::Vector2d(0.6, 0.8)).norm() < 4 * 0.25 / std::sqrt(10000));
}

TEST_CASE("A non-finite sample stops the run and keeps the last good state", "[solver]") {
  const bool in_jacobian = GENERATE(false, true);
  const auto oracle = svip::make_oracle<VectorXd>(
      [count = 0](svip::Rng& rng) mutable { return ++count == 41 ? double{NAN} : rng.normal(); },
      [=](const VectorXd& x, double s, VectorXd& out) {
        out = x.array() - (in_jacobian && std::isnan(s) ? 0 : s);
      },
      [](const VectorXd& /*x*/, double s, MatrixXd& out) { out(0, 0) = 1 + 0 * s; });
  svip::Sda sda(oracle, Set(1), svip::PowerStep{1, 0.8});
  svip::PlugIn plug_in(sda);
  svip::Rng rng(4);
  sda.run(40, rng, plug_in);
  const VectorXd point = sda.point();
  const VectorXd estimate = plug_in.for_average(sda).estimate();

  CHECK(sda.run(100, rng, plug_in) == svip::Status::non_finite_sample);
  CHECK(sda.steps() == 40);
  CHECK(sda.point() == point);
  const auto failed = plug_in.for_average(sda);
  CHECK(mentions(failed.message(), "step 41"));
  CHECK(failed.estimate() == estimate);
  CHECK_ERROR(failed.interval(0), "step 41");
  CHECK_ERROR(failed.region(0.9), "step 41");
  CHECK(mentions(svip::detail::text(failed), "failed (non-finite sample)"));

  CHECK(sda.run(100, rng, plug_in) == svip::Status::ok);
  CHECK(warns(plug_in.for_average(sda), "left out"));
}

TEST_CASE("Overflow is reported as divergence", "[solver]") {
  svip::Sda sda(shifted_identity(VectorXd::Ones(2)), Set(2), svip::PowerStep{1e6, 0.7});
  svip::Rng rng(5);
  CHECK(sda.run(1000, rng) == svip::Status::diverged);
  CHECK(sda.point().allFinite());
}

TEST_CASE("Sda refuses wrong arguments", "[solver]") {
  const ActiveProblem problem;
  const svip::PowerStep step(1, 0.8);
  CHECK_ERROR(svip::PowerStep(0, 0.8), "scale > 0");
  CHECK_ERROR(svip::PowerStep(1, NAN), "exponent");
  CHECK_ERROR(svip::ShiftedPowerStep(1, 0.8, -2), "shift");
  CHECK_ERROR(svip::Sda(problem.oracle, problem.set, step, VectorXd::Ones(2)), "start point");
  svip::Rng rng(6);
  CHECK_ERROR(svip::Sda(problem.oracle, problem.set, step).run(-1, rng), "at least 0");
  CHECK_ERROR(svip::Sda(problem.oracle, problem.set, [](std::int64_t) { return -1.0; }).run(1, rng),
              "step 1 is -1");
  const auto draw = [](svip::Rng&) { return 0; };
  const auto pair = [](const auto&, int, auto& out) { out = Eigen::Vector2d::Ones(); };
  CHECK_ERROR(svip::Sda(svip::make_oracle<Eigen::Vector2d>(draw, pair), Set(3), step), "2 variables");
  CHECK_ERROR(svip::Sda(svip::make_oracle<VectorXd>(draw, pair), Set(3), step).run(1, rng),
              "map must have size 3");
}
