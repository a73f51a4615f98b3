// What rows have besides their values: counts and clusters.
#include "support/checks.hpp"

using namespace test;
using svip::Loss;

namespace {

struct Grouped {
  MatrixXd x;
  VectorXd y;
  svip::Regression model;

  /// Each row as often as `times` says.
  [[nodiscard]] Grouped repeated(const VectorXd& times) const {
    std::vector<Index> rows;
    for (Index i = 0; i < y.size(); ++i) rows.insert(rows.end(), static_cast<std::size_t>(times(i)), i);
    Grouped copy{x(rows, Eigen::all), y(rows), model};
    if (model.weights.size() > 0) copy.model.weights = model.weights(rows);
    copy.model.clusters.clear();
    for (std::size_t k = 0; k < rows.size() && !model.clusters.empty(); ++k)
      copy.model.clusters.push_back(model.clusters[static_cast<std::size_t>(rows[k])]);
    return copy;
  }

  [[nodiscard]] svip::Result<double> fit() const { return svip::regress(x, y, model); }
};

/// Clusters of unequal size, each with a shock of its own. Only the first column has an effect, of one.
Grouped shocked(svip::Rng& rng, Index rows, Index columns, Index clusters) {
  Grouped data{gaussian(rng, rows, columns), gaussian(rng, rows), {}};
  const MatrixXd shocks = gaussian(rng, clusters, 2);
  for (Index i = 0; i < rows; ++i) {
    const Index g =
        data.model.clusters.emplace_back(i % 2 == 0 ? i / 2 % clusters : i * i * clusters / (rows * rows));
    data.x(i, 0) += shocks(g, 0);
    data.y(i) += data.x(i, 0) + shocks(g, 1);
  }
  return data;
}

/// The columns from `first` on become the fixed effects of clusters 1, 2, …
void add_effects(Grouped& data, Index first) {
  for (Index i = 0; const std::int64_t g : data.model.clusters) {
    for (Index j = first; j < data.x.cols(); ++j) data.x(i, j) = g == j - first + 1 ? 1 : 0;
    ++i;
  }
}

}  // namespace

TEST_CASE("Counts give the result of the expanded table", "[models][heavy]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::logistic, Loss::poisson, Loss::quantile);
  const bool clustered = GENERATE(false, true);
  const Index columns = GENERATE(2, 4, 25);
  CAPTURE(loss, clustered, columns);
  if (loss == Loss::quantile && columns > 4) return;
  svip::Rng rng(static_cast<std::uint64_t>(columns));
  Grouped data = shocked(rng, 90, columns, 12);
  data.model.loss = loss;
  data.model.quantile = 0.37;
  if (!clustered) data.model.clusters.clear();
  if (columns > 2) data.model.lasso = columns > 4 ? 0.1 : 0.01;
  if (columns == 4) data.model.weights = gaussian(rng, 90).cwiseAbs();
  if (loss == Loss::logistic) data.y = (data.y.array() > 1).cast<double>();
  if (loss == Loss::poisson) data.y = (data.y / 2).array().exp().floor();
  const VectorXd counts = VectorXd::NullaryExpr(90, [&] { return static_cast<double>(rng() % 5); });
  const auto expanded = data.repeated(counts).fit();
  data.model.counts = counts;
  const auto counted = data.fit();
  REQUIRE((expanded.ok() && counted.ok()));
  CHECK(counted.samples() == expanded.samples());
  CHECK(counted.warnings() == expanded.warnings());
  CHECK(relative_error(counted.estimate(), expanded.estimate()) < 1e-6);
  CHECK(relative_error(counted.standard_errors(), expanded.standard_errors()) < 1e-5);
  for (Index j = 0; j <= columns; ++j) {
    const double margin = 0.01 * expanded.interval(j).width();  // to which the score test places an end
    CHECK(counted.interval(j).lower == Approx(expanded.interval(j).lower).margin(margin));
    CHECK(counted.interval(j).upper == Approx(expanded.interval(j).upper).margin(margin));
  }
}

TEST_CASE("An end that no row holds back is infinite, and not where rounding stops the fit", "[models]") {
  int unbounded = 0;
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    svip::Rng rng(seed);
    Grouped data = shocked(rng, 60, 2, 6);
    data.model.loss = Loss::quantile;
    data.model.quantile = 0.3;
    const auto fit = data.fit();
    for (Index j = 0; j <= 2; ++j) {
      const double width = fit.interval(j, 0.99).width();
      unbounded += std::isinf(width) ? 1 : 0;
      CHECK((std::isinf(width) || width < 1e3 * fit.standard_error(j)));
    }
  }
  CHECK(unbounded > 0);
}

TEST_CASE("A table of frequencies may stand for billions of rows", "[models]") {
  const MatrixXd dose{{0}, {0}, {1}, {1}};
  const VectorXd cured{{0, 1, 0, 1}};
  const VectorXd counts{{3e9, 1e9, 2e9, 2e9}};
  const auto fit = svip::regress(dose, cured, {.loss = Loss::logistic, .counts = counts});
  CHECK(fit.estimate()(1) == Approx(std::log(3)));
  CHECK(fit.standard_error(1) == Approx(std::sqrt(counts.cwiseInverse().sum())));
  CHECK_ERROR(svip::regress(dose, cured, {.counts = VectorXd{{1, 2, 0.5, 1}}}), "0.5 in row 2");
  CHECK_ERROR(svip::regress(dose, cured, {.counts = 1e9 * counts}), "may sum to");
  CHECK(svip::regress(dose, cured, {.counts = 0 * counts}).status() == svip::Status::too_few_samples);
}

TEST_CASE("The jackknife is that of fitting again without each cluster", "[models][heavy]") {
  // Clusters with fewer rows than terms, with more, and with a lasso on many columns.
  const auto [rows, columns, clusters, lasso] =
      GENERATE(table<Index, Index, Index, double>({{120, 30, 12, 0}, {200, 2, 10, 0}, {200, 22, 10, 1e-9}}));
  svip::Rng rng(1);
  Grouped data = shocked(rng, rows, columns, clusters);
  data.model.lasso = lasso;
  const auto fit = data.fit();
  VectorXd squares = VectorXd::Zero(columns + 1);
  for (Index g = 0; g < clusters; ++g) {
    const VectorXd kept = VectorXd::NullaryExpr(
        rows, [&](Index i) { return data.model.clusters[static_cast<std::size_t>(i)] == g ? 0.0 : 1.0; });
    squares += (data.repeated(kept).fit().estimate() - fit.estimate()).cwiseAbs2();
  }
  const VectorXd errors = (squares * (1 - 1.0 / static_cast<double>(clusters))).cwiseSqrt();
  const double student = clusters == 12 ? 2.200985 : 2.262157;
  Index wider = 0;
  for (Index j = 0; j <= columns; ++j) {
    wider += errors(j) > fit.standard_error(j) ? 1 : 0;
    CHECK(fit.interval(j).width() / 2 ==
          Approx(student * std::max(errors(j), fit.standard_error(j))).epsilon(lasso > 0 ? 1e-2 : 1e-5));
  }
  CHECK(wider > 0);
}

TEST_CASE("A lasso on many columns warns of few clusters, even if none enters", "[models]") {
  svip::Rng rng(3);
  Grouped data = shocked(rng, 100, 30, 5);
  data.model.lasso = 100;
  data.model.intercept = false;
  const auto fit = data.fit();
  CHECK(warns(fit, "only 5 clusters"));
  CHECK(fit.interval(0).width() == 0);
}

TEST_CASE("A term that one cluster determines has no interval, and the others keep theirs",
          "[models][heavy]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::poisson, Loss::quantile);
  const double lasso = GENERATE(0.0, 1e-7);
  CAPTURE(loss, lasso);
  if (loss == Loss::quantile && lasso > 0) return;
  svip::Rng rng(2);
  Grouped data = shocked(rng, 500, 24, 24);
  data.model.loss = loss;
  data.model.lasso = lasso;
  if (loss == Loss::poisson) data.y = (data.y / 3).array().exp().ceil();
  add_effects(data, 1);
  const auto fit = data.fit();
  REQUIRE(fit.ok());
  CHECK(warns(fit, "no interval: intercept, column 1, column 2, column 3, column 4 and 19 more"));
  CHECK(std::isfinite(fit.interval(1).width()));
  CHECK(fit.interval(VectorXd::Unit(25, 1)).width() == Approx(fit.interval(1).width()).epsilon(0.01));
  for (const Index j : {0, 2, 24}) {
    CHECK_FALSE(fit.identifies(j));
    CHECK(fit.interval(j).lower == -HUGE_VAL);
    CHECK(fit.standard_errors()(j) == HUGE_VAL);
  }
  const VectorXd contrast = VectorXd::Unit(25, 2) - VectorXd::Unit(25, 3);
  CHECK_FALSE(fit.identifies(contrast));
  CHECK(fit.interval(contrast).upper == HUGE_VAL);
  CHECK_ERROR(fit.marginal_region(1, 2), "column 1 has no interval");

  // With a single treated cluster, the others still show the intercept's error.
  data.x = MatrixXd(data.x.leftCols(2));
  const auto treated = data.fit();
  CHECK((treated.identifies(0) && treated.identifies(1) && !treated.identifies(2)));
}

TEST_CASE("A slope beside fixed effects is covered, by the mean and by the median", "[long]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::quantile);
  const int runs = 600;
  double covered = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    svip::Rng rng(seed);
    Grouped data = shocked(rng, 150, 10, 10);
    data.model.loss = loss;
    add_effects(data, 1);
    covered += data.fit().interval(1).contains(1) ? 1 : 0;
  }
  CHECK(covered / runs > 0.95 - monte_carlo_tolerance(0.95, runs));
}

TEST_CASE("A large fit serves the terms with the fewest events, and names the rest", "[models][heavy]") {
  // Twenty groups with three events each, in a table where the score test can serve about half of them.
  const Index rows = 20000;
  MatrixXd x = MatrixXd::Zero(rows, 20);
  VectorXd y = VectorXd::NullaryExpr(rows, [](Index i) { return i < 60 || i % 2 == 0 ? 1.0 : 0.0; });
  for (Index i = 0; i < 60; ++i) x(i, i % 20) = 1;
  for (Index i = 0; i < 1000; ++i) x(61 + 2 * i, i % 20) = 1;
  const auto fit = svip::regress(x, y, {.loss = Loss::logistic});
  CHECK(warns(fit, "too large for the score test on 9 of the terms"));
  Index skewed = 0;
  for (Index j = 1; j <= 20; ++j)
    skewed += fit.interval(j).width() > 2 * 1.97 * fit.standard_error(j) ? 1 : 0;
  CHECK(skewed == 11);
}
