// The parts of solve, used alone.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"
#include "support/cournot_game.hpp"

using namespace test;

TEST_CASE("For an affine map, Corrected is the sample-average solution", "[solve]") {
  const ActiveProblem problem;
  const svip::MetricProjector projector(problem.set, svip::automatic_metric(problem.oracle.h, problem.set),
                                        VectorXd::Zero(3));
  svip::Sda sda(problem.oracle, projector, svip::ShiftedPowerStep{1, 1, 4});
  svip::Corrected corrected(sda, problem.set);
  VectorXd noise = VectorXd::Zero(3);
  svip::Rng rng(1);
  sda.run(2000, rng, corrected,
          [&](const auto& seen) { noise += problem.oracle.noise_root * seen.sample / 2000; });
  const auto fit = corrected.result(sda);
  const VectorXd f = problem.oracle.h * fit.estimate() + noise - problem.oracle.q;
  CHECK(relative_error(f, VectorXd::Constant(3, -fit.constraints()[0].multiplier)) < 1e-10);
  CHECK(fit.estimate().sum() == Approx(6));
  CHECK((sda.point() - problem.solution).norm() < 5 * std::sqrt(problem.gamma.trace() / 2000));
}

TEST_CASE("MetricProjector minimises in its metric, once per batch", "[solve]") {
  const MatrixXd metric{{2, 1}, {1, 3}};
  svip::MetricProjector projector(Set::orthant(2), metric, VectorXd{{1, 1}}, 2);
  const VectorXd expected{{0, 2}};  // M (x − c) − y = (3, 0), the multiplier of the first bound
  CHECK(relative_error(projector.project(VectorXd{{-4, 2}}), expected) < 1e-14);
  CHECK(relative_error(projector.project(VectorXd::Zero(2)), expected) < 1e-14);
  CHECK(relative_error(projector.project(VectorXd::Zero(2)), VectorXd::Ones(2)) < 1e-14);
  CHECK_ERROR(svip::MetricProjector(Set(2), -metric, expected), "positive definite");
}

TEST_CASE("check_jacobian accepts a right Jacobian and explains a wrong one", "[solve]") {
  struct Faulty : example::CournotGame {
    int fault = 0;
    void jacobian(const Vector& x, const Sample& s, MatrixXd& out) const {
      CournotGame::jacobian(x, s, out);
      if (fault == 1) out.transposeInPlace();
      if (fault == 2) out(1, 3) *= 1.1;
    }
  };
  const auto check = [](int fault) {
    return svip::check_jacobian(Faulty{{}, fault}, Faulty::set(), VectorXd{{0, 5, 20, 40, 60}});
  };
  CHECK(check(0).ok);
  CHECK(check(1).transposed);
  CHECK_FALSE(check(2).ok);
  CHECK(mentions(check(2).message, "column 3"));
}

TEST_CASE("solve works in single precision", "[solve]") {
  using Vector = Eigen::Vector2f;
  const auto oracle = svip::make_oracle<Vector>(
      [](svip::Rng& rng) { return static_cast<float>(rng.normal()); },
      [](const Vector& x, float s) { return Vector(std::exp(x(0)) - 3 + s, x(1) + 1); },
      [](const Vector& x, float /*s*/) {
        return Eigen::Matrix2f{{std::exp(x(0)), 0}, {0, 1}};
      });
  const auto fit = svip::solve(oracle, svip::Polyhedron<float>::orthant(2));
  REQUIRE(fit.ok());
  CHECK(fit.interval(0, 0.9999).contains(std::log(3.0F)));
  CHECK(fit.standard_errors()(0) == Approx(1.0 / 300).epsilon(spread_tolerance(10000) + 4.0 / 300));
  CHECK(fit.interval(1).upper == 0);
}

TEST_CASE("Temporaries and returned expressions do not dangle, and results outlive their solver", "[solve]") {
  const auto by_value = [](VectorXd x, VectorXd s) { return 2 * x - s; };
  const auto oracle =
      svip::make_oracle<VectorXd>([](svip::Rng& rng) -> VectorXd { return gaussian(rng, 2); }, by_value);
  const auto fits = [&] {
    svip::Sda sda(oracle, Set::orthant(2), svip::MixingStep(0.5), 2 * VectorXd::Ones(2));
    svip::RandomScaling scaling(sda);
    svip::Rng rng(1);
    sda.run(100, rng, scaling);
    return std::pair(scaling.for_average(sda),
                     svip::solve(oracle, Set::orthant(2), {.samples = 100}).region());
  }();
  CHECK(fits.first.interval(0).contains(fits.first.estimate()(0)));
  CHECK(fits.second.contains(fits.second.centre()));
  VectorXd out(2);
  svip::make_oracle<VectorXd>([](svip::Rng& /*rng*/) { return VectorXd::Ones(2); }, by_value)
      .map(VectorXd{{1, 2}}, VectorXd{{0, 1}}, out);
  CHECK(out == VectorXd{{2, 3}});
}
