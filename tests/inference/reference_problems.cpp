// Problems with known answers. Tolerances are four standard errors.
#include "support/affine_problem.hpp"
#include "support/catch.hpp"
#include "support/lasso.hpp"
#include "support/paper_problem.hpp"

using namespace test;

namespace {

/// √R times the Kolmogorov–Smirnov distance from the standard normal.
double kolmogorov_smirnov(VectorXd scores) {
  std::sort(scores.begin(), scores.end());
  const auto count = static_cast<double>(scores.size());
  double distance = 0;
  for (Index i = 0; i < scores.size(); ++i) {
    const double gap = std::erfc(-scores(i) / std::sqrt(2)) / 2 - static_cast<double>(i) / count;
    distance = std::max({distance, gap, 1 / count - gap});
  }
  return std::sqrt(count) * distance;
}

}  // namespace

TEST_CASE("The paper's problem matches an independent implementation", "[long]") {
  const int replications = 4000;
  const std::array<int, 3> sizes{1000, 2000, 5000};
  // Rows: average with plug-in, average with batch means, last iterate. From 10,000 replications.
  const MatrixXd reference = MatrixXd{{74.2, 76.1, 79.3}, {11.7, 20.1, 22.7}, {79.9, 82.9, 84.7}} / 100;
  const MatrixXd reference_diagonals{
      {93.1, 95.0, 93.2, 93.4}, {22.6, 21.8, 37.2, 35.5}, {30.2, 52.5, 30.3, 51.4}};
  const svip::PowerStep step(0.5, 0.81);
  MatrixXd coverage = MatrixXd::Zero(3, 3);
  Eigen::ArrayXXd means = Eigen::ArrayXXd::Zero(3, 4);
  Eigen::ArrayXXd squares = means;
  for (int replication = 0; replication < replications; ++replication) {
    svip::Rng rng(1, static_cast<std::uint64_t>(replication));
    svip::Sda sda(example::PaperProblem{}, Set::orthant(2), step);
    svip::PlugIn plug_in(sda);
    svip::BatchMeans batch_means(sda);
    Index col = 0;
    for (const int k : sizes) {
      sda.run(k - sda.steps(), rng, plug_in, batch_means);
      Index row = 0;
      for (const auto& result :
           {plug_in.for_average(sda), batch_means.for_average(sda), plug_in.for_last(sda)}) {
        coverage(row, col) += result.region(0.9).contains(Eigen::Vector2d(10, 10)) ? 1.0 / replications : 0.0;
        if (col != 1) {
          const Eigen::Array2d diagonal = result.covariance().diagonal() * (row == 2 ? 1 / step(k) : k);
          means.block<1, 2>(row, col) += diagonal.transpose() / replications;
          squares.block<1, 2>(row, col) += diagonal.square().transpose() / replications;
        }
        ++row;
      }
      ++col;
    }
  }
  CAPTURE(coverage, means);
  const double effective = 1 / (1.0 / replications + 1.0 / 10000);
  for (Index i = 0; i < 9; ++i)
    CHECK(std::abs(coverage(i) - reference(i)) < monte_carlo_tolerance(reference(i), effective));
  // The reference is rounded to one decimal.
  CHECK(((means - reference_diagonals.array()).abs() <
         0.05 + 4 * ((squares - means.square()) / effective).sqrt())
            .all());
}

TEST_CASE("Correction 1: the sandwich has a transpose", "[inference]") {
  const int k = 400000;
  svip::Sda sda(example::PaperProblem{}, Set::orthant(2), svip::PowerStep{0.5, 0.81},
                Eigen::Vector2d(10, 10));
  svip::PlugIn plug_in(sda);
  svip::Rng rng(2);
  sda.run(k, rng, plug_in);
  const MatrixXd gamma = MatrixXd{{839, -670}, {-670, 836}} / 9;
  const double tolerance = 4 * 3 / std::sqrt(k);  // one sample's influence on Γ is under 3 |Γ|
  CHECK(relative_error(k * plug_in.for_average(sda).covariance(), gamma) < tolerance);
  const MatrixXd inverse = plug_in.mean_jacobian().inverse();
  CHECK(relative_error(inverse * plug_in.noise_covariance() * inverse, gamma) > 10 * tolerance);
}

TEST_CASE("Corrections 2 and 4: reduce to the face, invert there, and count its dimensions", "[inference]") {
  const ActiveProblem problem;
  const int k = 400000;
  const svip::PowerStep step(0.5, 0.81);
  svip::Sda sda(problem.oracle, problem.set, step);
  svip::PlugIn plug_in(sda);
  svip::Rng rng(3);
  sda.run(k, rng, plug_in);
  const auto result = plug_in.for_average(sda);
  const double tolerance = 4 * std::sqrt(2.0 / k);
  CHECK(relative_error(k * result.covariance(), problem.gamma) < tolerance);
  CHECK(relative_error(plug_in.for_last(sda).covariance() / step(k), problem.last) < tolerance);
  CHECK(k * result.covariance()(0, 0) == Approx(0.3125).epsilon(tolerance));  // as printed: 0.2988
  CHECK(sda.projection().active_set() ==
        std::vector<svip::Constraint>{{svip::Constraint::Kind::inequality, 0}});

  const auto region = result.region(0.9);
  CHECK(region.degrees_of_freedom() == 2);
  CHECK(region.threshold() == Approx(-2 * std::log(0.1)));
  CHECK(result.estimate().sum() == Approx(6).epsilon(1e-14));
  CHECK_FALSE(region.contains(sda.average()));  // which keeps a trace of the start, off the face
}

TEST_CASE("On a well-mixed problem both estimates are normal and their regions cover", "[long]") {
  const ActiveProblem problem;
  const int replications = 1000;
  MatrixXd scores(replications, 2);
  Eigen::Array2d coverage = Eigen::Array2d::Zero();
  for (int replication = 0; replication < replications; ++replication) {
    svip::Rng rng(4, static_cast<std::uint64_t>(replication));
    svip::Sda sda(problem.oracle, problem.set, svip::PowerStep{1, 0.68});
    svip::PlugIn plug_in(sda);
    sda.run(500, rng);
    sda.run(30000, rng, plug_in);
    Index col = 0;
    for (const auto& result : {plug_in.for_average(sda), plug_in.for_last(sda)}) {
      scores(replication, col) = (result.estimate()(0) - problem.solution(0)) / result.standard_errors()(0);
      coverage(col++) += result.region(0.9).contains(problem.solution) ? 1.0 / replications : 0.0;
    }
  }
  for (const Index col : {0, 1}) {
    CHECK(kolmogorov_smirnov(scores.col(col)) < 1.95);  // the 0.1% critical value
    CHECK(std::abs(coverage(col) - 0.9) < monte_carlo_tolerance(0.9, replications));
  }
}

TEST_CASE("Correction 6: the lasso's solution and variances, none of them zero on the support", "[data]") {
  const auto path = data_path("prostate.data");
  if (path.empty()) return;
  const bool light = GENERATE(true, false);
  const VectorXd solution = prostate_solution(light);
  const VectorXd gamma = light ? VectorXd{{0.588815, 0.941104, 0.410520, 0, 0, 1.024494, 0, 0, 0}}
                               : VectorXd{{1.161020, 1.400267, 0, 0, 0, 0, 0, 0, 0}};
  // Sweeping the rows in turn removes the sampling error, so the barely inactive ones are told apart.
  const example::Patients data = example::read_prostate(path);
  const svip::RowOracle lasso(8, {.lasso = light ? 0.45 : 1.49});
  const auto row = [&](Index i) { return svip::RowOracle<>::Sample{data.x.row(i % 67), data.y(i % 67)}; };
  svip::Sda sda(lasso, lasso.set(), svip::ShiftedPowerStep{1, 0.7, 1000});
  svip::PlugIn plug_in(sda);
  const Index k = Index{67} * 4000;
  for (Index i = 0; i < k; ++i) sda.feed(row(i));
  for (Index i = 0; i < k; ++i) sda.feed(row(i), plug_in);
  const auto result = plug_in.for_average(sda);
  REQUIRE(result.ok());
  for (Index j = 0; j < 9; ++j) {
    CAPTURE(light, j);
    CHECK(std::abs(result.estimate()(j) - solution(j)) <= std::sqrt(gamma(j) / k));
    CHECK(k * result.covariance()(j, j) == Approx(gamma(j)).epsilon(0.005));
  }
}
