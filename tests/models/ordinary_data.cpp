// Regression on data as they come: offsets, scales, outliers, rare events, weights and clusters.
#include "support/checks.hpp"

using namespace test;
using svip::Loss;

namespace {

struct Rows {
  MatrixXd x;
  VectorXd y;
};

/// y = x₀ + 2 x₁ + noise, for normal columns.
Rows line(Index count, std::uint64_t seed, Index columns = 2) {
  svip::Rng rng(seed);
  const MatrixXd x = gaussian(rng, count, columns);
  return {x, x.col(0) + 2 * x.col(1) + gaussian(rng, count)};
}

svip::Result<double> streamed(const Rows& rows, const svip::Regression& model,
                              const svip::Options& options = {}) {
  const auto next = [&rows, i = Index{0}](auto& row, double& y) mutable {
    if (i == rows.y.size()) return false;
    row = rows.x.row(i).transpose();
    y = rows.y(i++);
    return true;
  };
  return svip::regress_stream(rows.x.cols(), next, model, options);
}

/// The share of fits whose interval for each term holds the truth.
template <class Fit>
void check_covered(Fit fit, const VectorXd& truth, int runs) {
  Eigen::ArrayXd covered = Eigen::ArrayXd::Zero(truth.size());
  for (int run = 0; run < runs; ++run) {
    svip::Rng rng(static_cast<std::uint64_t>(run));
    const svip::Result<double> result = fit(rng);
    for (Index j = 0; j < truth.size() && result.ok(); ++j)
      covered(j) += result.interval(j).contains(truth(j)) ? 1.0 / runs : 0;
  }
  CAPTURE(covered);
  CHECK(covered.minCoeff() > 0.95 - monte_carlo_tolerance(0.95, runs));
}

/// Twelve rows with weights, offsets and four clusters, whose fits are known from R's glm and sandwich.
struct Small {
  MatrixXd x = VectorXd::LinSpaced(12, 1, 12);
  VectorXd y{{2, 0, 3, 1, 4, 6, 2, 7, 9, 5, 12, 10}};
  VectorXd weights{{1, 2, 1, 3, 1, 2, 2, 1, 1, 3, 1, 2}};
  VectorXd offset{{0, 0.5, 0, 0.2, 0.1, 0.7, 0, 0.3, 0.4, 0, 0.6, 0.2}};
  std::vector<std::int64_t> clusters{7, 7, 7, -2, -2, -2, 3, 3, 3, 9, 9, 9};
};

}  // namespace

TEST_CASE("A fit does not depend on the offset or scale of a column or of the response", "[models]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::quantile);
  const int kind = GENERATE(0, 1, 2, 3);
  CAPTURE(loss, kind);
  const Rows rows = line(300, 1);
  const auto plain = svip::regress(rows.x, rows.y, {.loss = loss});
  // As it is; with a bound on the intercept; with bounds on everything; and with a column of ones.
  svip::Regression model{.loss = loss, .intercept = kind < 3};
  if (kind == 1 || kind == 2)
    model.constraints =
        Set::box(VectorXd{{-1e13, kind == 2 ? 0 : -inf, kind == 2 ? 0 : -inf}}, VectorXd::Constant(3, inf));
  MatrixXd x = MatrixXd::Ones(300, 3);
  x.col(1) = rows.x.col(0).array() + 1.7e9;
  x.col(2) = 1e-9 * rows.x.col(1);
  const auto moved = svip::regress(x.rightCols(kind < 3 ? 2 : 3), VectorXd(rows.y.array() + 3e9), model);
  REQUIRE(moved.ok());
  const Eigen::Vector2d units(1, 1e-9);
  CHECK(relative_error(moved.estimate().tail(2).cwiseProduct(units), plain.estimate().tail(2)) < 1e-4);
  CHECK(relative_error(moved.standard_errors().tail(2).cwiseProduct(units), plain.standard_errors().tail(2)) <
        1e-3);
  for (const double unit : {1e-200, 1e200}) {
    const auto scaled = svip::regress(rows.x, VectorXd(unit * rows.y), {.loss = loss});
    CHECK(relative_error(scaled.standard_errors() / unit, plain.standard_errors()) < 1e-4);
    CHECK(scaled.interval(1).upper / unit == Approx(plain.interval(1).upper).epsilon(1e-3));
  }
}

TEST_CASE("Nor does that of a stream", "[models]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::quantile);
  Rows rows = line(9000, 2);
  const auto plain = svip::regress(rows.x, rows.y, {.loss = loss});
  rows.x.col(0).array() += 1.7e9;
  rows.y.array() += 3e9;
  const auto fit = streamed(
      rows, {.loss = loss, .constraints = Set::box(VectorXd{{0, -inf, -inf}}, VectorXd::Constant(3, inf))});
  REQUIRE(fit.ok());
  CHECK((fit.estimate() - plain.estimate()).cwiseQuotient(plain.standard_errors()).tail(2).norm() < 0.7);
}

TEST_CASE("A polynomial of degree ten keeps its digits", "[models]") {
  // Whole numbers, so that the data are exact. The noise is an eleventh difference, which no such polynomial
  // fits.
  MatrixXd x(12, 10);
  VectorXd y(12);
  for (Index i = 0, binomial = 1; i < 12; binomial = -binomial * (11 - i) / (i + 1), ++i) {
    for (Index j = 0; j < 10; ++j) x(i, j) = std::pow(static_cast<double>(i + 3), static_cast<double>(j + 1));
    y(i) = 1 + x.row(i).sum() + static_cast<double>(binomial);
  }
  // Errors of one rounding of the largest response would move these four by up to 1.6e-4.
  CHECK((svip::regress(x, y).estimate().array() - 1).abs().tail(4).maxCoeff() < 1.6e-4);
}

TEST_CASE("A gross outlier changes nothing in a median regression", "[models]") {
  Rows rows = line(100, 3);
  rows.y(0) = 50;
  const auto plain = svip::regress(rows.x, rows.y, {.loss = Loss::quantile});
  rows.y(0) = 1e12;
  const auto fit = svip::regress(rows.x, rows.y, {.loss = Loss::quantile});
  CHECK(relative_error(fit.estimate(), plain.estimate()) < 1e-6);
  CHECK(relative_error(fit.standard_errors(), plain.standard_errors()) < 1e-4);
}

TEST_CASE("Quantile intervals cover with a noisy group, skewed errors and counts", "[long]") {
  const auto grouped = [](double tau, double (*response)(double, svip::Rng&)) {
    return [=](svip::Rng& rng) {
      const VectorXd group = VectorXd::NullaryExpr(400, [](Index i) { return i < 50 ? 1.0 : 0.0; });
      return svip::regress(group, VectorXd(group.unaryExpr([&](double g) { return response(g, rng); })),
                           {.loss = Loss::quantile, .quantile = tau});
    };
  };
  check_covered(grouped(0.5, [](double g, svip::Rng& rng) { return (1 + 9 * g) * rng.normal(); }),
                VectorXd::Zero(2), 400);
  check_covered(grouped(0.9, [](double g, svip::Rng& rng) { return g + std::exp(rng.normal()); }),
                VectorXd{{3.602224, 1}}, 400);
  // The distribution function of these counts passes 0.487 at 1 and 0.632 at 2.
  check_covered(grouped(0.5, [](double g, svip::Rng& rng) { return g + std::floor(3 * exponential(rng)); }),
                VectorXd{{2, 1}}, 400);
}

TEST_CASE("Logistic intervals cover with few events", "[long]") {
  const auto fit = [](svip::Rng& rng) {
    const MatrixXd x = gaussian(rng, 400, 2);
    const VectorXd y = x.col(0).unaryExpr(
        [&](double v) { return rng.uniform() * (1 + std::exp(4 - 0.5 * v)) < 1 ? 1.0 : 0.0; });
    return svip::regress(x, y, {.loss = Loss::logistic});
  };
  check_covered(fit, VectorXd{{-4, 0.5, 0}}, 500);
}

TEST_CASE("Small rates and penalised fits are not called separated", "[models]") {
  const VectorXd age = VectorXd::LinSpaced(30, 20, 49);
  const VectorXd rates = (1 + (16 - 0.06 * age.array()).exp()).inverse();
  CHECK(relative_error(svip::regress(age, rates, {.loss = Loss::logistic}).estimate(),
                       VectorXd{{-16, 0.06}}) < 1e-8);
  const VectorXd old = (age.array() > 30).cast<double>();
  CHECK(svip::regress(age, old, {.loss = Loss::logistic, .lasso = 1e-6}).ok());
  CHECK(mentions(svip::regress(age, old, {.loss = Loss::logistic}).message(), "separated"));
}

TEST_CASE("Weights on a simplex are fitted from fewer rows than columns", "[models]") {
  const Rows rows = line(15, 4, 30);
  const auto fit =
      svip::regress(rows.x, VectorXd(rows.y / 3), {.intercept = false, .constraints = Set::simplex(30)});
  REQUIRE(fit.ok());
  const VectorXd gradient = rows.x.transpose().lazyProduct(rows.x.lazyProduct(fit.estimate()) - rows.y / 3);
  CHECK(gradient.dot(fit.estimate()) == Approx(gradient.minCoeff()));
  CHECK(warns(fit, "no more rows than coefficients"));
}

TEST_CASE("Columns that are identified keep their intervals beside collinear ones", "[models]") {
  Rows rows = line(100, 5, 4);
  const auto plain = svip::regress(rows.x.leftCols(3), rows.y);
  rows.x.col(3) = 0.1 * rows.x.col(2).array() + 7;
  const auto fit = svip::regress(rows.x, rows.y);
  CHECK(fit.status() == svip::Status::unidentified);
  CHECK_FALSE(fit.identifies(3));
  CHECK(fit.standard_error(1) == Approx(plain.standard_error(1)));
  CHECK(fit.interval(2).lower == Approx(plain.interval(2).lower));
}

TEST_CASE("Offsets, weights and clusters match R", "[models]") {
  const Small s;
  const auto check = [&](const svip::Regression& model, const VectorXd& estimate, const VectorXd& errors) {
    svip::Regression reversed = model;
    reversed.offset.reverseInPlace();
    reversed.weights.reverseInPlace();
    std::reverse(reversed.clusters.begin(), reversed.clusters.end());
    for (const auto& fit : {svip::regress(s.x, s.y, model),
                            svip::regress(MatrixXd(s.x.reverse()), VectorXd(s.y.reverse()), reversed)}) {
      CHECK(relative_error(fit.estimate(), estimate) < 1e-7);
      CHECK(relative_error(fit.standard_errors(), errors) < 1e-6);
    }
  };
  check({.offset = s.offset, .weights = s.weights}, VectorXd{{-1.403144654, 0.8591194969}},
        VectorXd{{1.258412756, 0.2021384705}});
  check({.offset = s.offset, .weights = s.weights, .clusters = s.clusters},
        VectorXd{{-1.403144654, 0.8591194969}}, VectorXd{{0.7400296964, 0.08306636341}});
  check({.loss = Loss::poisson, .offset = s.offset, .weights = s.weights},
        VectorXd{{-0.3901317163, 0.2112027323}}, VectorXd{{0.5096769817, 0.04927172485}});
  check({.loss = Loss::poisson, .offset = s.offset, .weights = s.weights, .clusters = s.clusters},
        VectorXd{{-0.3901317163, 0.2112027323}}, VectorXd{{0.07096500616, 0.01095749635}});

  CHECK_ERROR(svip::regress(s.x, s.y, {.weights = -s.weights}), "at least 0");
  CHECK_ERROR(svip::regress(s.x, s.y, {.clusters = {1, 2}}), "2 cluster labels for 12 rows");
  CHECK_ERROR(streamed({s.x, s.y}, {.offset = s.offset}), "in memory");
  VectorXd without_first = s.weights;
  without_first(0) = 0;
  CHECK(svip::regress(s.x, s.y, {.weights = without_first}).covariance() ==
        svip::regress(s.x.bottomRows(11), s.y.tail(11), {.weights = s.weights.tail(11)}).covariance());
}

TEST_CASE("Clustered intervals cover with few clusters of unequal size", "[long]") {
  const auto fit = [](svip::Rng& rng) {
    const MatrixXd shared = gaussian(rng, 15, 2);
    Rows rows{gaussian(rng, 200), gaussian(rng, 200)};
    svip::Regression model;
    for (Index i = 0; i < 200; ++i) {
      const Index cluster = model.clusters.emplace_back(i * i * 15 / 40000);
      rows.x(i) = shared(cluster, 0) + 0.3 * rows.x(i);
      rows.y(i) += shared(cluster, 1);
    }
    return svip::regress(rows.x, rows.y, model);
  };
  check_covered(fit, VectorXd::Zero(2), 1000);
}

TEST_CASE("A stream with a rare group agrees with memory, or fails by name", "[long]") {
  const Loss loss = GENERATE(Loss::quantile, Loss::logistic);
  svip::Rng rng(6);
  Rows rows = line(70000, 6);
  rows.x.col(1) = VectorXd::NullaryExpr(70000, [&] { return rng.uniform() < 0.002 ? 1.0 : 0.0; });
  rows.y = rows.x.rowwise().sum() + gaussian(rng, 70000);
  if (loss == Loss::logistic) rows.y = (rows.y.array() > 1).cast<double>();
  const auto fit = streamed(rows, {.loss = loss});
  CHECK(errors_from(svip::regress(rows.x, rows.y, {.loss = loss}), fit.estimate()) < 1);
  // The group has some 140 members, whose density at the median is often only roughly known.
  CHECK(fit.warnings().size() == (loss == Loss::quantile && warns(fit, "few samples jump") ? 1 : 0));
  const auto endless = svip::regress_stream(2,
                                            [&, i = 0](auto& row, double& y) mutable {
                                              row << rng.normal(), ++i % 200000 == 0 ? 1 : 0;
                                              y = i % 2;
                                              return true;
                                            },
                                            {.loss = loss, .names = {"age", "twin"}});
  CHECK(mentions(endless.message(), "too few members of a group, to fit twin"));
}

TEST_CASE("A lasso on many columns meets its optimality conditions", "[models]") {
  const Loss loss = GENERATE(Loss::least_squares, Loss::logistic, Loss::poisson);
  Rows rows = line(80, 7, 200);
  if (loss != Loss::least_squares) rows.y = (rows.y.array() > 0).cast<double>();
  const double penalty = loss == Loss::least_squares ? 0.3 : 0.05;
  const auto fit = svip::regress(rows.x, rows.y, {.loss = loss, .lasso = penalty});
  REQUIRE(fit.ok());
  const VectorXd slopes = fit.estimate().tail(200);
  VectorXd scores = rows.x.lazyProduct(slopes).array() + fit.estimate()(0);
  for (Index i = 0; i < 80; ++i)
    scores(i) = svip::detail::loss_slopes({.loss = loss}, scores(i), rows.y(i)).first / 80;
  const VectorXd gradient = rows.x.transpose().lazyProduct(scores);
  CHECK(std::abs(scores.sum()) < 1e-8);
  CHECK(gradient.cwiseAbs().maxCoeff() == Approx(penalty));
  CHECK(-gradient.dot(slopes) == Approx(penalty * slopes.cwiseAbs().sum()));
  rows.x.col(5) = rows.x.col(1);
  const auto twins = svip::regress(rows.x, rows.y, {.loss = loss, .lasso = penalty});
  CHECK_FALSE(twins.identifies(6));
  CHECK(twins.identifies(1));
}

TEST_CASE("Its intervals cover the penalised solution", "[long]") {
  // On independent standard columns that is each slope less half the penalty, or zero.
  VectorXd slopes = VectorXd::Zero(60);
  slopes.head(5) << 1, -0.6, 0.3, 0.25, -0.2;
  VectorXd truth = VectorXd::Zero(61);
  truth.segment(1, 3) << 0.75, -0.35, 0.05;
  const auto fit = [&](svip::Rng& rng) {
    const MatrixXd x = gaussian(rng, 150, 60);
    return svip::regress(x, VectorXd(x.lazyProduct(slopes) + gaussian(rng, 150)), {.lasso = 0.5});
  };
  check_covered(fit, truth, 500);
}

TEST_CASE("A lasso on ten columns seldom warns of its faces", "[long]") {
  int warned = 0;
  for (std::uint64_t seed = 0; seed < 30; ++seed) {
    const Rows rows = line(400, seed, 10);
    warned += warns(svip::regress(rows.x, rows.y, {.lasso = 0.1}), "too many faces") ? 1 : 0;
  }
  CHECK(warned < 30 * most_seen(0.02, 30));
}
