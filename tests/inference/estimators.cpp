#include "support/affine_problem.hpp"
#include "support/catch.hpp"

using namespace test;

namespace {

struct Results {
  svip::Result<double> average;
  svip::Result<double> last;
  svip::Result<double> batched;
};

Results fit(const Affine& oracle, const Set& set, int steps, double beta = 0.81) {
  svip::Sda sda(oracle, set, svip::PowerStep{0.5, beta});
  svip::PlugIn plug_in(sda);
  svip::BatchMeans batch_means(sda);
  svip::Rng rng(1);
  sda.run(steps, rng, plug_in, batch_means);
  return {plug_in.for_average(sda), plug_in.for_last(sda), batch_means.for_average(sda)};
}

/// F = x − x* + uniform noise of variance 1, so Γ = 1 and the last iterate's variance is α/2.
template <class T>
struct Location {
  using Vector = Eigen::Matrix<T, 1, 1>;
  using Sample = T;
  T solution;
  static T sample(svip::Rng& rng) { return static_cast<T>(std::sqrt(3.0) * rng.uniform(-1, 1)); }
  void map(const Vector& x, T noise, Vector& out) const { out(0) = (x(0) - solution) + noise; }
  static void jacobian(const Vector& /*x*/, T /*noise*/, Vector& out) { out(0) = 1; }
};

template <class T>
void check_location(T solution, std::int64_t steps) {
  CAPTURE(solution, steps);
  svip::Sda sda(Location<T>{solution}, Set(1), svip::PowerStep{1, 0.78}, Eigen::Matrix<T, 1, 1>(solution));
  svip::PlugIn plug_in(sda);
  svip::BatchMeans batch_means(sda, {.exponent = 2});
  svip::Rng rng(7);
  long double offsets = 0;
  sda.run(steps, rng, plug_in, batch_means, [&](const auto& seen) { offsets += seen.point(0) - solution; });
  const auto k = static_cast<double>(steps);
  const auto result = plug_in.for_average(sda);
  const long double exact = solution + offsets / static_cast<long double>(steps);
  CHECK(std::abs(result.estimate()(0) - exact) <=
        std::numeric_limits<T>::epsilon() * solution + 1e-3 / std::sqrt(k));
  CHECK(std::abs(exact - solution) < 5 / std::sqrt(k));
  CHECK(double(result.covariance()(0, 0)) * k == Approx(1).margin(5 / std::sqrt(k)));
  CHECK(result.interval(0).width() > 0);
  CHECK(batch_means.for_average(sda).ok());
}

}  // namespace

TEMPLATE_TEST_CASE("Inference works in every precision", "[inference]", float, double, long double) {
  check_location<TestType>(3, 20000);
}

TEMPLATE_TEST_CASE("Sums stay accurate over 1e8 steps", "[long]", float, double) {
  check_location<TestType>(1, 100000000);
  check_location<TestType>(1e6, 100000000);
}

TEST_CASE("Batch means equal their definition, far from zero too", "[inference]") {
  const double offset = GENERATE(0.0, 1e6);
  const VectorXd centre = VectorXd::Constant(2, offset);
  svip::Sda sda(shifted_identity(centre), Set(2), svip::PowerStep{1, 0.8}, centre);
  svip::BatchMeans batch_means(sda, {.scale = 0.3, .exponent = 2.5});
  const Index k = 3000;
  MatrixXd points(2, k);
  svip::Rng rng(2);
  sda.run(k, rng, batch_means, [&](const auto& seen) { points.col(seen.index - 1) = seen.point - centre; });
  points.colwise() -= VectorXd(points.rowwise().mean());
  MatrixXd sum = MatrixXd::Zero(2, 2);
  Index lengths = 0;
  Index batch = 1;
  for (Index i = 1, start = 1; i <= k; ++i) {
    if (i == std::max(start + 1, static_cast<Index>(0.3 * std::pow(batch + 1, 2.5)))) {
      start = i;
      ++batch;
    }
    const VectorXd w = points.middleCols(start - 1, i - start + 1).rowwise().sum();
    sum += w * w.transpose();
    lengths += i - start + 1;
  }
  const auto result = batch_means.for_average(sda);
  CHECK(batch_means.batches() == batch);
  CHECK(relative_error(result.covariance(), sum / static_cast<double>(lengths * k)) < 1e-6);
  CHECK_FALSE(warns(result, "too few batches"));
  CHECK(warns(result, "batch exponent"));
}

TEST_CASE("Correction 5: the paper's batches are too few, and the result says so", "[inference]") {
  svip::Sda sda(shifted_identity(VectorXd::Ones(2)), Set(2), svip::PowerStep{0.5, 0.81});
  svip::BatchMeans batch_means(sda);
  svip::Rng rng(3);
  for (const auto& [step, batches] : {std::pair{1473, 1}, {1474, 2}, {100000, 2}}) {
    sda.run(step - sda.steps(), rng, batch_means);
    CHECK(batch_means.batches() == batches);
  }
  CHECK(warns(batch_means.for_average(sda), "too few batches"));
}

TEST_CASE("Each estimator warns outside its range of beta", "[inference]") {
  const Affine oracle = shifted_identity(VectorXd::Ones(2));
  for (const double beta : {0.6, 0.7, 0.81, 1.0}) {
    const Results r = fit(oracle, Set(2), 100, beta);
    CHECK(warns(r.average, "proved") == (beta == 0.6 || beta == 1));
    CHECK(warns(r.last, "proved") == (beta == 0.6 || beta == 1));
    CHECK(warns(r.batched, "proved") == (beta != 0.81));
  }
  CHECK(svip::detail::step_exponent([](std::int64_t k) { return 3 / std::sqrt(static_cast<double>(k)); },
                                    100) == Approx(0.5));
}

TEST_CASE("At a vertex the region is that point, with a warning", "[inference]") {
  const Results r = fit(shifted_identity(VectorXd{{1, -3, -3}}),
                        lasso_cone(1)
                            .add_equalities(MatrixXd{{1, 0, 0}}, VectorXd{{2}})
                            .add_inequalities(MatrixXd{{0, -1, 0}}, VectorXd{{0}}),
                        500);
  for (const auto& result : {r.average, r.last, r.batched}) {
    REQUIRE(result.ok());
    CHECK(result.face_dimension() == 0);
    CHECK(result.covariance().isZero(0));
    CHECK(result.interval(1).contains(0));
    CHECK(result.region(0.9).contains(VectorXd{{2, 0, 0}}));
    CHECK_FALSE(result.region(0.9).contains(VectorXd{{2, 0, 1e-6}}));
    CHECK(warns(result, "zero width"));
  }
}

TEST_CASE("Noise in one direction gives a region of rank one", "[inference]") {
  Affine oracle = shifted_identity(VectorXd::Zero(3));
  oracle.noise_root = VectorXd{{1, 2, 0}};
  const Results r = fit(oracle, Set(3), 2000);
  for (const auto& result : {r.average, r.last, r.batched})
    CHECK(result.region(0.9).degrees_of_freedom() == 1);
}

TEST_CASE("Intervals and the summary follow from the covariance", "[inference]") {
  const ActiveProblem problem;
  const auto result = fit(problem.oracle, problem.set, 2000).average;
  const VectorXd c{{1, -2, 0.5}};
  CHECK(result.interval(c, 0.9).upper ==
        Approx(c.dot(result.estimate()) + 1.644853627 * std::sqrt(c.dot(result.covariance() * c)))
            .epsilon(1e-9));
  CHECK(result.interval(1).width() == Approx(2 * 1.959963985 * result.standard_errors()(1)));
  CHECK(result.interval(VectorXd::Ones(3)).contains(6));
  CHECK(result.interval(VectorXd::Ones(3)).width() < 1e-12);
  CHECK_ERROR(result.interval(3), "[0, 3)");
  CHECK_ERROR(result.interval(0, 95), "(0, 1)");
  CHECK_ERROR(result.interval(VectorXd::Ones(2)), "size");
  const std::string summary = svip::detail::text(result);
  CHECK(mentions(summary, "2000 samples, 2 of 3 directions free"));
  CHECK(mentions(summary, svip::detail::text(result.interval(2).lower).c_str()));
}

TEST_CASE("Unsound inference fails with its cause", "[inference]") {
  Affine oracle = shifted_identity(VectorXd::Zero(2));
  for (const int steps : {0, 3}) {
    const Results r = fit(oracle, Set(2), steps);
    for (const auto& result : {r.average, r.last, r.batched})
      CHECK(result.status() == svip::Status::too_few_samples);
  }
  oracle.h = MatrixXd{{0.1, 0.3}, {0.3, 0.9}};
  CHECK(fit(oracle, Set(2), 100).average.status() == svip::Status::unidentified);
  oracle.h = MatrixXd{{1, 0}, {0, -0.1}};
  CHECK(fit(oracle, Set(2), 100).last.status() == svip::Status::not_monotone);
}
