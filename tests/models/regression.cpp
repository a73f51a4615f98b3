#include <numeric>

#include "support/checks.hpp"
#include "support/lasso.hpp"
#include "support/selection.hpp"

using namespace test;
using svip::Loss;
using svip::Status;

namespace {

struct Data {
  MatrixXd x;
  VectorXd y;
};

const VectorXd& truth() {
  static const VectorXd coefficients{{-4.5, 0.1, 40, 0}};
  return coefficients;
}

/// Correlated columns in raw units. The noise of a continuous response grows with the second.
Data simulate(Loss loss, Index rows, std::uint64_t seed) {
  svip::Rng rng(seed);
  Data d{MatrixXd(rows, 3), VectorXd(rows)};
  for (Index i = 0; i < rows; ++i) {
    const double common = rng.normal();
    d.x.row(i) << 50 + 4 * (common + rng.normal()), 0.01 * (common + rng.normal()),
        rng.uniform() < 0.3 ? 1 : 0;
    const double eta = truth()(0) + d.x.row(i).dot(truth().tail(3));
    d.y(i) = eta + rng.normal() * (0.5 + 50 * std::abs(d.x(i, 1)));
    if (loss == Loss::logistic) d.y(i) = rng.uniform() * (1 + std::exp(-eta)) < 1 ? 1 : 0;
    if (loss != Loss::poisson) continue;
    d.y(i) = -1;
    for (double time = 0; time <= std::exp(eta); time -= std::log1p(-rng.uniform())) d.y(i) += 1;
  }
  return d;
}

Data sorted_by_response(const Data& d) {
  std::vector<Index> order(static_cast<std::size_t>(d.y.size()));
  std::iota(order.begin(), order.end(), Index{0});
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return d.y(a) < d.y(b); });
  Data sorted = d;
  for (Index i = 0; const Index row : order) {
    sorted.x.row(i) = d.x.row(row);
    sorted.y(i++) = d.y(row);
  }
  return sorted;
}

svip::Result<double> stream(const Data& d, const svip::Regression& model, const svip::Options& options = {}) {
  const auto next = [&d, i = Index{0}](Eigen::Ref<VectorXd> row, double& y) mutable {
    if (i == d.y.size()) return false;
    row = d.x.row(i);
    y = d.y(i++);
    return true;
  };
  return svip::regress_stream(d.x.cols(), next, model, options);
}

/// The response is the named column, and the predictors are those from `first` on that are not.
Data read(const std::filesystem::path& path, const std::string& response, std::size_t first) {
  const example::Table table = example::read_table(path);
  std::vector<std::string> names(table.names.begin() + static_cast<long>(first), table.names.end());
  std::erase(names, response);
  return {example::select(table, names).values, example::select(table, {response}).values};
}

constexpr std::array losses{Loss::least_squares, Loss::logistic, Loss::poisson, Loss::quantile};

}  // namespace

TEST_CASE("Population intervals cover for every loss, with few rows too", "[long]") {
  const int runs = 400;
  for (const Loss loss : losses) {
    CAPTURE(static_cast<int>(loss));
    const auto fit = [&](std::uint64_t seed) {
      const Data d = simulate(loss, 300, seed);
      return svip::regress(d.x, d.y, {.loss = loss});
    };
    check_nominal(measure_coverage(fit, truth(), runs), runs, true);
  }
  const Set signs = Set::box(VectorXd{{-inf, 0, 0, 0}}, VectorXd::Constant(4, inf));
  const auto constrained = [&](std::uint64_t seed) {
    const Data d = simulate(Loss::least_squares, 60, seed);
    return svip::regress(d.x, d.y, {.constraints = signs});
  };
  check_nominal(measure_coverage(constrained, truth(), runs), runs, true);
}

TEST_CASE("Least squares matches the normal equations and the HC3 sandwich", "[models]") {
  const Data d = simulate(Loss::least_squares, 40, 1);
  for (const bool intercept : {true, false}) {
    MatrixXd a = MatrixXd::Ones(40, intercept ? 4 : 3);
    a.rightCols(3) = d.x;
    const MatrixXd weights = (a.transpose() * a).llt().solve(a.transpose());
    const VectorXd scores = (d.y - a * weights * d.y).array() / (1 - (a * weights).diagonal().array());
    const MatrixXd root = weights * scores.asDiagonal();
    const auto fit =
        svip::regress(d.x, d.y, {.intercept = intercept, .names = {"age", "dose", "smoker\x1b"}});
    CHECK(relative_error(fit.estimate(), weights * d.y) < 1e-10);
    CHECK(relative_error(fit.covariance(), root * root.transpose()) < 1e-8);
    CHECK(mentions(svip::detail::text(fit), "\nsmoker? "));
    CHECK(mentions(fit.method(), "for the population behind the 40 rows"));
  }
}

TEST_CASE("Row order changes nothing, and a stream agrees with memory", "[models]") {
  for (const Loss loss : losses) {
    CAPTURE(static_cast<int>(loss));
    const Data d = simulate(loss, 2500, 2);
    const Data sorted = sorted_by_response(d);
    const auto fit = svip::regress(d.x, d.y, {.loss = loss});
    const auto again = svip::regress(sorted.x, sorted.y, {.loss = loss});
    CHECK(errors_from(fit, truth()) < 4);
    CHECK(again.estimate() == fit.estimate());
    CHECK(again.covariance() == fit.covariance());
    const auto streamed = stream(d, {.loss = loss}, {.warm_up = 1000});
    CHECK(streamed.samples() == 2500);
    CHECK(errors_from(fit, streamed.estimate()) < (loss == Loss::quantile ? 0.7 : 0.2));
    CHECK(relative_error(streamed.standard_errors(), fit.standard_errors()) <
          (loss == Loss::quantile ? 0.3 : 0.1));
    CHECK(streamed.warnings().empty());
    CHECK(warns(stream(sorted, {.loss = loss}), "look sorted"));
  }
  CHECK(warns(stream(sorted_by_response(simulate(Loss::least_squares, 3000, 3)), {}, {.warm_up = 500}),
              "look sorted"));
}

TEST_CASE("Constraints and the lasso meet their optimality conditions", "[models]") {
  const Data d = simulate(Loss::least_squares, 200, 4);
  MatrixXd a = MatrixXd::Ones(200, 4);
  a.rightCols(3) = d.x;
  const auto gradient = [&](const svip::Result<double>& fit) -> VectorXd {
    return a.transpose() * (a * fit.estimate() - d.y) / 100;
  };

  Set set = Set::box(VectorXd{{-inf, 0.3, -inf, -inf}}, VectorXd::Constant(4, inf));
  set.add_equalities(MatrixXd{{1, 0, 0.5, 0}}, VectorXd{{2}});
  const auto bounded = svip::regress(d.x, d.y, {.constraints = set});
  const auto reports = bounded.constraints();
  REQUIRE(reports.size() == 2);
  CHECK(bounded.estimate()(1) == 0.3);
  CHECK(relative_error(gradient(bounded), VectorXd{{-reports[0].multiplier, reports[1].multiplier,
                                                    -reports[0].multiplier / 2, 0}}) < 1e-8);

  for (const double lowest : {-inf, 0.0}) {
    const auto lasso = svip::regress(
        d.x, d.y,
        {.lasso = 0.5,
         .constraints = Set::box(VectorXd{{-inf, lowest, lowest, lowest}}, VectorXd::Constant(4, inf))});
    REQUIRE(lasso.estimate().size() == 4);
    CHECK(relative_error(gradient(lasso).head(2), VectorXd{{0, -0.5}}) < 1e-8);
    CHECK(lasso.estimate().tail(2).isZero(0));
    CHECK(lasso.interval(1).width() > 0);
    CHECK(lasso.region().contains(lasso.estimate()));
    CHECK(lasso.constraints().size() == (lowest == 0 ? 3 : 0));
  }
}

TEST_CASE("A lasso interval covers, and keeps to the side of zero that is plausible", "[long]") {
  // On independent standard columns the solution is each slope less half the penalty, or zero.
  const VectorXd slopes{{0.62, -0.5, 0.45}};
  const VectorXd solution{{0, 0.12, 0, 0}};
  const int runs = 200;
  Eigen::Array4d covered = Eigen::Array4d::Zero();
  bool one_sided = true;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    svip::Rng rng(seed);
    const MatrixXd x = gaussian(rng, 400, 3);
    const auto fit = svip::regress(x, VectorXd(x * slopes + gaussian(rng, 400)), {.lasso = 1});
    for (Index j = 0; j < 4; ++j) covered(j) += fit.interval(j).contains(solution(j)) ? 1.0 / runs : 0;
    one_sided =
        one_sided && fit.interval(1).lower >= 0 && fit.interval(2).upper <= 0 && fit.interval(3).lower >= 0;
  }
  CHECK(covered.minCoeff() > 0.95 - monte_carlo_tolerance(0.95, runs));
  CHECK(one_sided);
}

TEST_CASE("A region with an uncertain bound is in the coefficients' own units", "[models]") {
  const Data d = simulate(Loss::least_squares, 200, 4);
  const auto free = svip::regress(d.x, d.y);
  const VectorXd lower{{-inf, -inf, -inf, free.estimate()(3) - free.standard_errors()(3)}};
  const auto region =
      svip::regress(d.x, d.y, {.constraints = Set::box(lower, VectorXd::Constant(4, inf))}).region();
  const VectorXd nearby = free.estimate() + VectorXd{{0.1, -0.001, 1, 0.01}};
  CHECK_FALSE(region.is_ellipsoid());
  CHECK(region.squared_distance(nearby) == Approx(free.region().squared_distance(nearby)));
}

TEST_CASE("Resampling shrinks only the interval for the exact solution", "[models]") {
  const Data d = simulate(Loss::least_squares, 67, 5);
  const auto population = svip::regress(d.x, d.y);
  const svip::Options options{.samples = 26800};
  const svip::TableOracle oracle(d.x, d.y, {});
  const auto resampled = svip::solve(oracle, oracle.set(), options);
  const auto exact = svip::regress(d.x, d.y, {.target = svip::Target::exact_solution}, options);
  CHECK(mentions(resampled.method(), "population behind the 67 rows"));
  CHECK(mentions(exact.method(), "exact solution on the 67 rows"));
  CHECK(errors_from(exact, population.estimate()) < 4);
  CHECK(relative_error(resampled.standard_errors(), population.standard_errors()) < 0.15);
  CHECK(relative_error(20 * exact.standard_errors(), resampled.standard_errors()) < 0.05);
}

TEST_CASE("The oracles' Jacobians are those of their maps", "[models]") {
  for (const Loss loss : {Loss::least_squares, Loss::logistic, Loss::poisson}) {
    const Data d = simulate(loss, 10, 6);
    const svip::TableOracle oracle(d.x, d.y, {.loss = loss, .lasso = 1});
    CHECK(svip::check_jacobian(oracle, oracle.set(), VectorXd{{-4, 0.1, 30, 0.2, 1, 100, 1}}).ok);
  }
  svip::RowOracle rows(1, {.loss = Loss::quantile, .quantile = 0.25});
  svip::Sda sda(rows, rows.set(), svip::PowerStep(1, 0.6));
  sda.feed({VectorXd{{2}}, 5});
  CHECK(sda.point() == VectorXd{{0.25, 0.5}});
}

TEST_CASE("Data that identify nothing get the cause", "[models]") {
  const auto cause = [](const Data& d, Loss loss) {
    const svip::Regression model{.loss = loss, .names = {"a", "b", "c"}};
    const auto fit = svip::regress(d.x, d.y, model);
    const auto streamed = stream(d, model, {.warm_up = 100});
    CHECK_FALSE(fit.ok());
    CHECK(streamed.status() == fit.status());
    return fit.message();
  };
  for (const Loss loss : losses) {
    CAPTURE(static_cast<int>(loss));
    Data d = simulate(loss, 150, 7);
    d.x.col(2) = 3 * d.x.col(0) - 7 * d.x.col(1);
    CHECK(mentions(cause(d, loss), "collinear, so their coefficients are not identified: a, b, c."));
    d.x.col(2).setConstant(0.1);
    CHECK(mentions(cause(d, loss), "constant, so their coefficients are not identified: c."));
    CHECK(mentions(cause(simulate(loss, 3, 7), loss), "more rows than columns"));
  }
  for (const Loss loss : {Loss::logistic, Loss::poisson}) {
    Data d = simulate(loss, 150, 8);
    d.y = (d.x.col(2).array() == 1).select(0, d.y);
    CHECK(mentions(cause(d, loss), "separated"));
    CHECK(svip::regress(d.x, d.y, {.loss = loss, .lasso = 0.01}).ok());
  }
  Data d = simulate(Loss::logistic, 150, 8);
  d.y = (d.x.col(0).array() > 50).cast<double>();
  CHECK(mentions(cause(d, Loss::logistic), "separated"));
  d.y(7) = 2;
  CHECK_ERROR(svip::regress(d.x, d.y, {.loss = Loss::logistic}), "2 in row 7");
  CHECK_ERROR(stream(d, {.loss = Loss::logistic}), "2 in row 7");
  CHECK_ERROR(svip::regress(d.x, d.y, {.constraints = Set(3)}), "the intercept first");
  CHECK_ERROR(svip::regress(d.x, d.y.head(5)), "the response");
}

TEST_CASE("Regressions on real files match their references", "[data]") {
  if (data_path("randhie.csv").empty()) return;
  const example::Table reference = example::read_table(data_path("randhie_reference.csv"));
  for (const auto& [loss, name] : {std::pair(Loss::least_squares, "ols"), std::pair(Loss::poisson, "poisson"),
                                   std::pair(Loss::logistic, "logistic")}) {
    CAPTURE(name);
    Data d = read(data_path("randhie.csv"), "mdvis", 0);
    if (loss == Loss::logistic) d.y = d.y.cwiseMin(1.0);
    const MatrixXd wanted = example::select(reference, {name, std::string(name) + "_se"}).values;
    for (const Data& rows : {d, sorted_by_response(d)}) {
      const auto fit = svip::regress(rows.x, rows.y, {.loss = loss});
      CHECK(errors_from(fit, wanted.col(0)) < 0.001);
      CHECK((fit.standard_errors().array() / wanted.col(1).array() - 1).abs().maxCoeff() < 0.03);
    }
    CHECK(warns(stream(sorted_by_response(d), {.loss = loss}), "look sorted"));
  }
  const Data engel = read(data_path("engel.csv"), "foodexp", 0);
  CHECK(errors_from(svip::regress(engel.x, engel.y, {.loss = Loss::quantile}),
                    VectorXd{{81.4823, 0.560181}}) < 0.01);
  const Data longley = read(data_path("longley.csv"), "TOTEMP", 1);
  const VectorXd certified{{-3482258.6346, 15.0618722715, -0.0358191792926, -2.02022980382, -1.03322686717,
                            -0.0511041056537, 1829.15146461}};
  CHECK((svip::regress(longley.x, longley.y).estimate().array() / certified.array() - 1).abs().maxCoeff() <
        1e-9);
  for (const bool light : {true, false}) {
    const example::Patients p =
        example::read_prostate(data_path(light ? "prostate.data" : "prostate_TF.csv"));
    const auto fit = svip::regress(p.x, p.y, {.lasso = light ? 0.45 : 1.49});
    CHECK((fit.estimate() - prostate_solution(light)).cwiseAbs().maxCoeff() < 2e-6);
  }
}
