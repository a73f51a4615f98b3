#include "support/path_estimators.hpp"

#include "support/checks.hpp"
#include "support/paper_problem.hpp"

using namespace test;
using svip::Form;

namespace {

constexpr std::array methods{PathMethod::random_scaling, PathMethod::equal_batches, PathMethod::replications};

}

TEST_CASE("Estimators from the iterates alone cover, on a face too", "[long]") {
  const int runs = 500;
  const ActiveProblem active;
  for (const PathMethod method : methods) {
    CAPTURE(static_cast<int>(method));
    const auto free = [&](std::uint64_t seed) {
      return path_fit(method, example::PaperProblem{}, Set::orthant(2), 1, 20000, seed);
    };
    check_nominal(measure_coverage(free, VectorXd{{10, 10}}, runs), runs);
    const auto on_face = [&](std::uint64_t seed) {
      return path_fit(method, active.oracle, active.set, 0.5, 10000, seed);
    };
    check_nominal(measure_coverage(on_face, active.solution, runs), runs);
  }
}

TEST_CASE("Random scaling's critical values match the published ones", "[inference][heavy]") {
  // Abadir and Paruolo's exact values, to their three decimals.
  for (const auto& [level, value] : {std::pair(0.8, 3.875), std::pair(0.9, 5.323), std::pair(0.95, 6.747)})
    CHECK(std::sqrt(svip::random_scaling_critical_value(level, 1)) == Approx(value).margin(1e-3));
  // Both these and the library's are simulated, each to about 1%.
  for (int r = 2; const double value : {104, 173, 261, 354})
    CHECK(svip::random_scaling_critical_value(0.95, r++) == Approx(value).epsilon(0.04));
  CHECK(svip::random_scaling_critical_value(0.999, 3) > svip::random_scaling_critical_value(0.99, 3));
  CHECK_ERROR(svip::random_scaling_critical_value(0.9, 201), "at most 200");
  CHECK_ERROR(svip::random_scaling_critical_value(1.0, 2), "level");
}

TEST_CASE("Online random scaling and equal batches match their definitions", "[inference]") {
  const Index k = 640;
  svip::Sda sda(shifted_identity(VectorXd{{1e6, 2}}), Set(2), svip::MixingStep(1), VectorXd{{1e6, 2}});
  svip::RandomScaling scaling(sda);
  svip::EqualBatches batches(sda);
  MatrixXd path(2, k);
  svip::Rng rng(1);
  sda.run(k, rng, scaling, batches, [&](const auto& seen) { path.col(seen.index - 1) = seen.point; });
  path.colwise() -= VectorXd(path.rowwise().mean());
  MatrixXd v = MatrixXd::Zero(2, 2);
  MatrixXd spread = v;
  for (Index s = 1; s <= k; ++s) {
    const VectorXd sum = path.leftCols(s).rowwise().sum();
    v += sum * sum.transpose() / (k * k);
  }
  for (Index b = 0; b < 5; ++b) {
    const VectorXd mean = path.middleCols(128 * b, 128).rowwise().mean();
    spread += mean * mean.transpose() / 4;
  }
  CHECK(scaling.for_average(sda).interval(0).width() ==
        Approx(2 * 6.747 * std::sqrt(v(0, 0) / k)).epsilon(1e-3));
  CHECK(relative_error(scaling.for_average(sda).covariance(), 6 * v / k) < 1e-5);
  CHECK(relative_error(batches.for_average(sda).covariance(), spread / 5) < 1e-6);
  CHECK(batches.for_average(sda).interval(1).width() ==
        Approx(2 * 2.7764 * std::sqrt(spread(1, 1) / 5)).epsilon(1e-4));
}

TEST_CASE("Replications give Student's interval, and refuse a repeated run", "[inference]") {
  const svip::Sda start(shifted_identity(VectorXd::Ones(1)), Set(1), svip::MixingStep(1));
  svip::Replications estimator(start);
  const auto add_run = [&](std::uint64_t stream) {
    auto sda = start;
    svip::Rng rng(1, stream);
    sda.run(50, rng, estimator);
    estimator.end_run(sda);
    return sda.average()(0);
  };
  const double first = add_run(0);
  CHECK(estimator.result().status() == svip::Status::too_few_samples);
  const double second = add_run(1);
  CHECK(estimator.result().estimate()(0) == Approx((first + second) / 2));
  CHECK(estimator.result().interval(0).width() == Approx(12.7062 * std::abs(first - second)).epsilon(1e-4));
  CHECK_ERROR(add_run(1), "repeats");
}

TEST_CASE("The diagonal form gives the full form's intervals, and nothing more", "[inference]") {
  const Affine oracle = shifted_identity(VectorXd{{0.5, 0.3, 0.6, -9, -9, 2, 0.5, 0.7}});
  for (const Set& set :
       {Set::orthant(8), Set::simplex(8, 4), Set::product({Set::simplex(4), Set::orthant(4)})}) {
    for (const PathMethod method : methods) {
      CAPTURE(static_cast<int>(method));
      const auto full = path_fit(method, oracle, set, 0.2, 2000, 1);
      const auto diagonal = path_fit(method, oracle, set, 0.2, 2000, 1, Form::diagonal);
      CHECK(relative_error(diagonal.estimate(), full.estimate()) < 1e-12);
      CHECK(relative_error(diagonal.standard_errors(), full.standard_errors()) < 1e-9);
      CHECK(diagonal.face_dimension() == full.face_dimension());
      CHECK(diagonal.interval(3).width() == 0);
      CHECK(diagonal.simultaneous_intervals()[0].width() == Approx(full.simultaneous_intervals()[0].width()));
      CHECK_ERROR(diagonal.region(), "Form::full");
      CHECK_ERROR(diagonal.interval(VectorXd::Ones(8)), "Form::full");
    }
  }
  CHECK_ERROR(path_fit(PathMethod::equal_batches, oracle, Set(8), 1, 500, 1).region(),
              "more than that many batches");
}

TEST_CASE("A hundred thousand variables need the diagonal form", "[inference][heavy]") {
  const Index n = 100000;
  const auto oracle = svip::make_oracle<VectorXd>(
      [](svip::Rng& rng) { return rng.normal(); },
      [](const VectorXd& x, double s, VectorXd& out) { out = x.array() - 3 - s; });
  svip::Sda sda(oracle, Set::orthant(n), svip::PowerStep(0.5, 0.81));
  CHECK_ERROR(svip::RandomScaling(sda), "Form::diagonal");
  svip::RandomScaling scaling(sda, Form::diagonal);
  svip::Rng rng(1);
  sda.run(5, rng, scaling);
  const auto fit = scaling.for_average(sda);
  CHECK(fit.interval(n - 1).width() > 0);
  CHECK(warns(fit, "MixingStep"));
}

TEST_CASE("An estimator of the user's own returns a Result", "[inference]") {
  svip::Estimate<double> estimate{"Mine", 50, VectorXd{{1, 2, 3}}, 4 * MatrixXd::Identity(3, 3), 9};
  const auto plain = svip::make_result(estimate);
  CHECK(plain.method() == "Mine");
  CHECK(plain.interval(1).upper == Approx(2 + 2 * 2.262157));
  CHECK(plain.region().degrees_of_freedom() == 3);

  const ActiveProblem problem;
  svip::Sda sda(problem.oracle, problem.set, svip::PowerStep(0.3, 0.7));
  svip::Rng rng(1);
  sda.run(1000, rng);
  const auto on_face = svip::make_result(sda, estimate);
  CHECK(on_face.face_dimension() == 2);
  CHECK(on_face.covariance()(0, 0) == Approx(8.0 / 3));

  estimate.covariance(0, 1) = estimate.covariance(1, 0) = 5;
  CHECK_ERROR(svip::make_result(estimate), "semi-definite");
  estimate.status = svip::Status::diverged;
  estimate.message = "it ran away";
  CHECK_ERROR(svip::make_result(estimate).interval(0), "it ran away");
}

TEST_CASE("Sda stops when the data end", "[solver]") {
  const auto oracle = svip::make_oracle<VectorXd>(
      [left = 10](svip::Rng& rng) mutable { return left-- > 0 ? rng.normal() : throw svip::EndOfData(); },
      [](const VectorXd& x, double s, VectorXd& out) { out(0) = x(0) - s; });
  svip::Sda sda(oracle, Set(1), svip::PowerStep(1, 0.7));
  svip::Rng rng;
  CHECK(sda.run(100, rng) == svip::Status::ok);
  CHECK(sda.steps() == 10);
}
