// solve from F alone on smooth maps, and on dependent samples.
#include "support/awkward.hpp"
#include "support/checks.hpp"
#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"
#include "support/paper_problem.hpp"

using namespace test;

namespace {

struct Templated {
  using Vector = VectorXd;
  using Sample = double;
  static Sample sample(svip::Rng& rng) { return rng.normal(); }
  template <class V>
  static void map(const V& x, Sample s, V& out) {
    using std::exp;
    out(0) = exp(x(0)) + x(0) * x(1) - 3 + s;
    out(1) = typename V::Scalar(1);
  }
};

}  // namespace

TEST_CASE("Without a Jacobian, solve covers on the reference problems", "[long]") {
  const int runs = 400;
  const svip::Options options{.samples = 3000};
  const ActiveProblem active;
  check_nominal(solve_coverage(without_jacobian(example::PaperProblem{}), Set::orthant(2), VectorXd{{10, 10}},
                               options, runs),
                runs);
  check_nominal(solve_coverage(without_jacobian(active.oracle), active.set, active.solution, options, runs),
                runs);
  check_nominal(solve_coverage(without_jacobian(RawLogistic{}), RawLogistic::set(), RawLogistic{}.solution,
                               options, runs),
                runs);
  check_nominal(solve_coverage(without_jacobian(example::CournotGame{}), example::CournotGame::set(),
                               cournot_solution(), options, runs),
                runs);
}

TEST_CASE("Dependent samples cover when declared, and warn when not", "[long]") {
  const int runs = 400;
  const ActiveProblem p;
  const Coverage declared =
      solve_coverage(Autoregressive{p.oracle}, p.set, p.solution, {.samples = 5000, .dependent = true}, runs);
  check_nominal(declared, runs);
  CHECK(declared.warned < most_seen(0.001, runs));
  CHECK(solve_coverage(Autoregressive{p.oracle}, p.set, p.solution, {.samples = 2000}, runs).warned >
        1 - most_seen(0.001, runs));
  // The test's level is 10⁻⁴, so two false warnings in 400 runs would have a chance under 10⁻³.
  CHECK(solve_coverage(p.oracle, p.set, p.solution, {.samples = 2000}, runs).warned * runs < 1.5);
}

TEST_CASE("A memory longer than the batches gets a warning", "[solve]") {
  const ActiveProblem p;
  const auto fit = svip::solve(Autoregressive{p.oracle, 0.999}, p.set, {.samples = 3000, .dependent = true});
  CHECK(mentions(fit.method(), "long-run"));
  CHECK(warns(fit, "stay correlated"));
}

TEST_CASE("Differences stay in the set, and match the Jacobian in any units", "[solve]") {
  for (std::uint64_t seed = 0; seed < 24; ++seed) {
    CAPTURE(seed);
    svip::Rng rng(seed);
    const Index n = 2 + pick(rng, 3);
    const VectorXd units = seed % 2 == 0 ? VectorXd::Ones(n) : VectorXd((6 * gaussian(rng, n)).array().exp());
    const MatrixXd skew = gaussian(rng, n, n);
    const MatrixXd h = MatrixXd::Identity(n, n) + skew - skew.transpose();
    const VectorXd pull = gaussian(rng, n) * (seed % 3 == 0 ? 10 : 0.2);  // the strong one ends at a vertex
    // A simplex, or a narrow cone whose apex, the start, lies on more rows than there are variables.
    Set set = Set::orthant(n);
    if (seed % 4 < 2) {
      set.add_equalities(units.transpose(), VectorXd::Ones(1));
    } else {
      const MatrixXd rows = gaussian(rng, 3 * n, n);
      set.add_inequalities(
          MatrixXd((rows.colwise() - rows.rowwise().mean()).array() - 0.1) * units.asDiagonal(),
          VectorXd::Zero(3 * n));
    }
    const MatrixXd rows = set.inequality_matrix();
    bool inside = true;
    const Custom exact{[n](svip::Rng& r) -> VectorXd { return gaussian(r, n); },
                       [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         const VectorXd u = x.cwiseProduct(units);
                         inside = inside && x.minCoeff() >= 0 &&
                                  (seed % 4 < 2 ? std::abs(u.sum() - 1) < 1e-9
                                                : rows.lazyProduct(x).maxCoeff() <= 1e-9 * (1 + u.norm()));
                         out = units.cwiseProduct(h.lazyProduct(u) + u.cwiseAbs2() - pull + s);
                       },
                       [&](const VectorXd& x, const VectorXd& /*s*/, MatrixXd& out) {
                         out = h;
                         out.diagonal() += 2 * x.cwiseProduct(units);
                         out = units.asDiagonal() * out * units.asDiagonal();
                       }};
    const auto wanted = svip::solve(exact, set, {.samples = 1500, .seed = seed});
    const auto fit = svip::solve(MapOnly{exact.sample, exact.map}, set, {.samples = 1500, .seed = seed});
    INFO(wanted << fit);
    REQUIRE(fit.ok());
    CHECK(inside);
    CHECK(mentions(fit.method(), "finite differences"));
    const double error = wanted.standard_errors().cwiseProduct(units).norm();
    CHECK((fit.estimate() - wanted.estimate()).cwiseProduct(units).norm() <= 0.1 * error + 1e-12);
    CHECK((fit.standard_errors() - wanted.standard_errors()).cwiseProduct(units).norm() <=
          0.05 * error + 1e-12);
  }
}

TEST_CASE("Oracle calls are counted, and few go on differences", "[solve]") {
  std::int64_t calls = 0;
  const Index n = 10;
  const MapOnly oracle{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
                       [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         ++calls;
                         out = x - s;
                       }};
  const auto fit = svip::solve(oracle, Set(n), {.samples = 30000});
  CHECK(fit.oracle_calls() == calls);
  CHECK(calls < 30000 * (n + 1) / 4);
  CHECK(errors_from(fit, VectorXd::Zero(n)) < 4);
}

TEST_CASE("A sample costs a few calls for each variable, with jumps or not", "[long]") {
  const Shape shape = GENERATE(Shape::exponential, Shape::jumps, Shape::quantile);
  const Index n = 8;
  const int runs = 24;
  for (const auto& [samples, most] : {std::pair(1000, 15 + 3.5 * n), std::pair(10000, 5.0 + n)}) {
    CAPTURE(shape, samples);
    svip::Rng rng(0);
    const Study study = generate({.n = n, .shape = shape, .samples = samples}, rng);
    Eigen::ArrayXd calls(runs);
    for (std::uint64_t seed = 0; double& one : calls)
      one = static_cast<double>(study.solve(seed++).oracle_calls()) / samples;
    CHECK(calls.mean() < most + mean_tolerance(calls));
  }
}

TEST_CASE("A far start is approached although F is skew and levels off", "[solve][heavy]") {
  const MatrixXd h{{1, 2}, {-2, 1}};
  const MapOnly bounded{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 2); },
                        [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                          out = h.lazyProduct(x) / std::hypot(1, x.norm()) + 0.3 * s;
                        }};
  for (const double distance : {10.0, 1e3, 1e5})
    CHECK(errors_from(svip::solve(bounded, Set(2), {.samples = 2000}, VectorXd{{distance, -distance / 3}}),
                      VectorXd::Zero(2)) < 4.5);
}

TEST_CASE("Differences cope with variables that F ignores", "[solve]") {
  const MapOnly lifted{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 3); },
                       [](const VectorXd& x, const VectorXd& a, VectorXd& out) {
                         out << (a.dot(x.head(3)) - a(0) - 2 * a(1) + a.prod()) * a, 0.5, 0.5;
                       }};
  for (std::uint64_t seed = 0; seed < 5; ++seed) {
    const auto fit = svip::solve(lifted, lasso_cone(2), {.samples = 2000, .seed = seed});
    INFO(fit);
    REQUIRE(fit.ok());
    CHECK(fit.region(0.9999).contains(VectorXd{{1, 1.5, 0, 1.5, 0}}));
  }
}

TEST_CASE("Differences work in single precision", "[solve]") {
  using Vector = Eigen::Vector2f;
  const auto oracle = svip::make_oracle<Vector>(
      [](svip::Rng& rng) { return static_cast<float>(rng.normal()); },
      [](const Vector& x, float s) { return Vector(std::exp(x(0)) - 3 + s, x(1) + 1); });
  const auto fit = svip::solve(oracle, svip::Polyhedron<float>::orthant(2));
  REQUIRE(fit.ok());
  CHECK(mentions(fit.method(), "finite differences"));
  CHECK(fit.standard_errors()(0) == Approx(1.0 / 300).epsilon(spread_tolerance(10000) + 4.0 / 300));
}

TEST_CASE("AutoDiff gives the exact Jacobian", "[solve]") {
  svip::AutoDiff oracle(Templated{});
  MatrixXd jacobian = MatrixXd::Ones(2, 2);
  oracle.jacobian(VectorXd{{0.5, 2}}, 0.3, jacobian);
  CHECK(relative_error(jacobian, MatrixXd{{std::exp(0.5) + 2, 0.5}, {0, 0}}) < 1e-15);
  const auto fit = svip::solve(oracle, Set::orthant(2));
  CHECK(fit.interval(0, 0.9999).contains(std::log(3)));
  CHECK_FALSE(mentions(fit.method(), "differences"));
}
