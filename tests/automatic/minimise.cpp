// minimise, the optimal value and outcomes.
#include "support/checks.hpp"
#include "support/programs.hpp"
#include "support/scratch_file.hpp"

using namespace test;
using Catch::Contains;

namespace {

void require_nominal(const KnownProgram& program, std::int64_t samples, int runs) {
  INFO(program.name);
  const ProgramCoverage share = cover(program, samples, runs);
  const double chance = monte_carlo_tolerance(0.95, runs);
  CHECK(share.minimiser >= 0.95 - chance);
  CHECK(share.least == Approx(0.95).margin(chance));
  CHECK(share.gap >= 0.95 - chance);
  for (const double covered : share.outcomes) CHECK(covered == Approx(0.95).margin(chance));
}

Program one_variable(std::function<double(double, double)> loss) {
  return {[](svip::Rng& rng) { return VectorXd{{exponential(rng)}}; },
          [loss = std::move(loss)](const VectorXd& x, const VectorXd& s) { return loss(x(0), s(0)); },
          [](const VectorXd& x, const VectorXd& /*s*/) { return x; }};
}

/// F = x − ξ, with ξ normal about one. The outcomes are ξ + 2x, F itself, and a constant.
struct Mean {
  using Vector = Eigen::Matrix<double, 1, 1>;
  using Sample = double;
  double slope = 1;
  static double sample(svip::Rng& rng) { return 1 + rng.normal(); }
  static double loss(const Vector& x, double s) { return (x(0) - s) * (x(0) - s) / 2; }
  void map(const Vector& x, double s, Vector& out) const { out(0) = slope * (x(0) - s); }
};

struct MeanWithOutcomes : Mean {
  double factor = 2;
  [[nodiscard]] Eigen::Vector2d outcomes(const Vector& x, double s) const {
    return {s + factor * x(0), x(0) - s};
  }
};

}  // namespace

TEST_CASE("The least loss and the outcomes are covered, for smooth and kinked losses", "[long]") {
  const VectorXd pair{{1.0, -2.0}};
  require_nominal(nearest("simplex", Set::simplex(3), VectorXd{{1.0, 0.8, -1.0}}, VectorXd{{0.6, 0.4, 0.0}}),
                  3000, 500);
  require_nominal(correlated(nearest("dependent", Set(2), pair, pair), pair), 3000, 500);
  require_nominal(distant_median(), 3000, 500);
  require_nominal(ridge_of_minima(), 1000, 500);
}

TEST_CASE("The optimal value allows for the bias of the samples' optimum", "[minimise]") {
  // The samples' least loss is −‖x̂‖²/2 and its bias is n/2k.
  const auto fit = svip::minimise(only_bias(4).oracle, Set(4), {.samples = 1000, .seed = 1});
  const auto interval = fit.optimal_value();
  CHECK((interval.lower + interval.upper) / 2 + fit.estimate().squaredNorm() / 2 ==
        Approx(4 / 2000.0).epsilon(2 * spread_tolerance(4 * 1000)));
}

TEST_CASE("An outcome's error counts its correlation with the solution's", "[minimise][heavy]") {
  const auto fit = svip::solve(MeanWithOutcomes{}, Set(1), {.samples = 20000, .seed = 1, .threads = 2});
  const double width = fit.interval(0).width();
  CHECK(fit.outcomes()(0) == Approx(3 * fit.estimate()(0)).epsilon(1e-6));
  CHECK(fit.outcome(0).width() == Approx(3 * width).epsilon(0.02));  // not √5 times
  CHECK(fit.outcome(1).contains(0));
  CHECK(fit.outcome(1).width() < 0.1 * width);
  CHECK_THAT(svip::detail::text(fit), Contains("outcome 1"));
  CHECK_THROWS_AS(fit.outcome(2), std::out_of_range);
  CHECK_THROWS_WITH(fit.optimal_value(), Contains("only minimise"));
  CHECK_THROWS_WITH(svip::solve(Mean{}, Set(1)).outcome(0), Contains("outcomes(const Vector&"));
}

TEST_CASE("minimise does not depend on units, and stays inside the set", "[minimise][heavy]") {
  const svip::Options options{.samples = 2000, .seed = 1};
  const auto plain = svip::minimise(shop(1).oracle, Set::orthant(2), options);
  for (const double unit : {1e-6, 1e6}) {
    const auto fit = svip::minimise(shop(unit).oracle, Set::orthant(2), options);
    CHECK((fit.estimate() / unit - plain.estimate()).norm() < plain.standard_errors().norm());
    CHECK(fit.optimal_value().width() / unit == Approx(plain.optimal_value().width()).epsilon(0.05));
  }
  Set set = Set::simplex(3);
  set.add_inequalities(MatrixXd{{1.0, -1.0, 0.0}}, VectorXd{{0.1}});
  Program watched = nearest("", set, VectorXd{{1.0, 0.8, -1.0}}, VectorXd::Zero(3)).oracle;
  double outside = 0;
  watched.cost = [&outside, loss = watched.cost](const VectorXd& x, const VectorXd& s) {
    outside = std::max({outside, -x.minCoeff(), std::abs(x.sum() - 1), x(0) - x(1) - 0.1});
    return loss(x, s);
  };
  CHECK(svip::minimise(watched, set, options).estimate().isApprox(VectorXd{{0.55, 0.45, 0.0}}, 1e-9));
  CHECK(outside < 1e-12);
}

TEST_CASE("A steep ramp counts as a jump, and rounding between jumps as no slope", "[minimise][heavy]") {
  const auto check_median = [](double (*map)(double, double)) {
    const auto oracle = svip::make_oracle<VectorXd>(
        exponential, [=](const VectorXd& x, double d) { return VectorXd{{map(x(0), d)}}; });
    const auto solve = [&](std::uint64_t seed) {
      return svip::solve(oracle, Set::orthant(1), {.samples = 10000, .seed = seed});
    };
    CHECK(errors_from(solve(0), VectorXd::Constant(1, std::log(2))) < 4);
    // The median of an exponential variable has the standard error 1/√k.
    check_mean_errors(solve, VectorXd::Constant(1, 0.01), 0.05);
  };
  check_median([](double x, double d) { return std::clamp(1e6 * (x - d), -1.0, 1.0); });
  check_median([](double x, double d) { return (x > d ? 1 : -1) + 1e-13 * std::sin(1e9 * x * d); });
}

TEST_CASE("minimise names what keeps it from a minimum", "[minimise]") {
  const svip::Options options{.samples = 2000, .seed = 1};
  const auto hill =
      svip::minimise(one_variable([](double x, double s) { return -(x - s) * (x - s); }), Set(1), options);
  CHECK_THAT(hill.message(), Contains("no minimum"));
  CHECK_THROWS_AS(hill.optimal_value(), std::logic_error);
  const Program penalty = one_variable([](double x, double s) { return x + (s > x ? 5 : 0); });
  CHECK_THAT(svip::minimise(penalty, Set::orthant(1), options).message(), Contains("loss of a sample jumps"));
  CHECK(svip::minimise(Mean{}, Set(1), options).warnings().empty());
  CHECK_THAT(svip::detail::text(svip::minimise(Mean{2}, Set(1), options)),
             Contains("not the gradient of its loss"));
}

TEST_CASE("A minimiser on a kink that many samples share is covered or refused", "[long]") {
  const Program steps =
      one_variable([](double x, double s) { return 0.3 * x - std::min(x, std::floor(2 * s)); });
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    const auto fit = svip::minimise(steps, Set::orthant(1), {.samples = 2000, .seed = seed});
    CHECK((!fit.ok() || fit.interval(0).contains(2)));
  }
}

TEST_CASE("A faulty outcome is named, and spares the others", "[minimise]") {
  Program program = ridge_of_minima().oracle;
  program.report = [](const VectorXd& x, const VectorXd& s) {
    return VectorXd{{x.sum(), x(0), std::log(s(0)), 7.0}};
  };
  const auto fit = svip::minimise(program, Set::orthant(2), {.samples = 2000, .seed = 1});
  CHECK(fit.outcome(0, 0.999).contains(1));
  CHECK_THROWS_WITH(fit.outcome(1), Contains("differs between the solutions"));
  CHECK_THROWS_WITH(fit.outcome(2), Contains("not finite"));
  CHECK_THAT(svip::detail::text(fit), Contains("outcome 3 was the same on every sample"));
  program.report = [](const VectorXd& /*x*/, const VectorXd& s) {
    return VectorXd(VectorXd::Zero(s(0) > 3 ? 2 : 1));
  };
  CHECK_THROWS_WITH(svip::minimise(program, Set::orthant(2)), Contains("same number of outcomes"));
}

TEST_CASE("A stopped run of minimise resumes to the same outcomes", "[minimise]") {
  const KnownProgram problem = exponential_fit();
  svip::Options options{.samples = 5000, .seed = 1, .streams = 2};
  const auto whole = svip::minimise(problem.oracle, problem.set, options);
  const ScratchFile file;
  options.checkpoint = file.path;
  Program failing = problem.oracle;
  failing.draw = [draw = failing.draw, left = 1700](svip::Rng& rng) mutable {
    if (--left == 0) throw std::runtime_error("the simulator broke");
    return draw(rng);
  };
  CHECK_THROWS_WITH(svip::minimise(failing, problem.set, options), "the simulator broke");
  CHECK(svip::detail::text(svip::minimise(problem.oracle, problem.set, options)) ==
        svip::detail::text(whole));
}

TEST_CASE("A resumed oracle may gain outcomes, but not change them", "[minimise]") {
  const ScratchFile file;
  svip::Options options{.samples = 8000, .seed = 1, .checkpoint = file.path};
  REQUIRE(svip::solve(Mean{}, Set(1), options).ok());
  options.samples = 16000;
  const auto fit = svip::solve(MeanWithOutcomes{}, Set(1), options);
  // ξ is known from 9,000 samples, and x from all.
  CHECK(fit.outcome(0).width() ==
        Approx(fit.interval(0).width() * std::sqrt(8 + 16 / 9.0)).epsilon(spread_tolerance(9000)));
  CHECK_THROWS_WITH(svip::solve(MeanWithOutcomes{{}, 3}, Set(1), options), Contains("other outcomes"));
  CHECK_THROWS_AS(svip::minimise(Mean{}, Set(1), options), svip::BadCheckpoint);
}
