// Sampling::latin_hypercube.
#include <random>

#include "support/checks.hpp"
#include "support/scratch_file.hpp"
#include "support/simulators.hpp"

using namespace test;

namespace {

constexpr svip::Sampling hypercube = svip::Sampling::latin_hypercube;

svip::Rng in_stratum(std::uint64_t block, std::uint32_t count, std::uint32_t sample) {
  return svip::detail::StratifiedRng::of(svip::Rng(block, sample),
                                         {svip::detail::scrambled(block), count, sample});
}

/// Two goods with whole-number demands from 0 to 9, and what is sold of them.
struct WholeDemands {
  using Vector = VectorXd;
  using Sample = VectorXd;
  bool whole;

  [[nodiscard]] VectorXd sample(svip::Rng& rng) const {
    return VectorXd::NullaryExpr(2,
                                 [&] { return whole ? std::floor(rng.uniform(0, 10)) : rng.uniform(0, 10); });
  }
  static double loss(const VectorXd& x, const VectorXd& s, VectorXd& gradient) {
    gradient = (x.array() > s.array()).cast<double>() - 0.73;
    return (x.cwiseMax(s) - 0.73 * x).sum();
  }
  static VectorXd outcomes(const VectorXd& x, const VectorXd& s) {
    return VectorXd::Constant(1, x.cwiseMin(s).sum());
  }

  [[nodiscard]] double mean_loss(const VectorXd& x) const {
    double total = -0.73 * x.sum();
    for (const double stock : x) {
      for (int demand = 0; whole && demand < 10; ++demand) total += std::max<double>(stock, demand) / 10;
      total += whole ? 0 : 5 + stock * stock / 20;
    }
    return total;
  }
};

}  // namespace

TEST_CASE("A block's samples take each stratum once", "[simulators]") {
  for (const std::uint32_t count : {2U, 3U, 25U, 64U, 200U}) {
    std::vector<int> taken(count);
    for (std::uint32_t sample = 0; sample < count; ++sample)
      ++taken.at(svip::detail::permuted({count, count, sample}));
    CHECK(std::count(taken.begin(), taken.end(), 1) == count);
  }
}

TEST_CASE("Each draw of a stratified sample has its usual law, and its draws are uncorrelated",
          "[simulators]") {
  constexpr int blocks = 20000;
  Eigen::ArrayXXd draws(blocks, 5);
  for (int block = 0; block < blocks; ++block) {
    svip::Rng rng = in_stratum(static_cast<std::uint64_t>(block), 10, 3);
    Eigen::Vector2d normals;
    draws(block, 0) = std::sqrt(12.0) * (rng.uniform() - 0.5);
    draws(block, 1) = rng.normal();
    rng.fill_normal(normals);
    draws.row(block).segment(2, 2) = normals;
    draws(block, 4) = rng() % 2 == 0 ? 1 : -1;
  }
  const double tolerance = 4 / std::sqrt(blocks);
  CHECK(draws.colwise().mean().abs().maxCoeff() < tolerance);
  const MatrixXd moments = draws.matrix().transpose() * draws.matrix() / blocks;
  CHECK((moments - MatrixXd::Identity(5, 5)).cwiseAbs().maxCoeff() < std::numbers::sqrt2 * tolerance);
  CHECK((draws.col(1) > 1.959964).cast<double>().mean() ==
        Approx(0.025).margin(monte_carlo_tolerance(0.025, blocks)));
}

TEST_CASE("A block loses the noise of single draws, keeps that of a product, and shows some at any threshold",
          "[simulators]") {
  constexpr int blocks = 2000;
  constexpr std::uint32_t count = 32;
  Eigen::ArrayXXd sums = Eigen::ArrayXXd::Zero(blocks, 3);
  for (int block = 0; block < blocks; ++block) {
    for (std::uint32_t sample = 0; sample < count; ++sample) {
      svip::Rng rng = in_stratum(static_cast<std::uint64_t>(block), count, sample);
      const double first = rng.normal();
      sums.row(block) += Eigen::Array3d(first, first * rng.normal(), first > 0 ? 1 : -1).transpose();
    }
  }
  const Eigen::ArrayXd ratios = (sums.square().colwise().mean() / count).sqrt();
  CHECK(ratios(0) < 0.25);
  CHECK(ratios(1) == Approx(1).margin(0.02 + spread_tolerance(blocks)));
  CHECK(ratios(2) > 0.1);
  CHECK(ratios(2) < 0.3);
}

TEST_CASE("Draws from <random>, and a varying number of them, are stratified without bias", "[simulators]") {
  // The mean of a geometric number of exponentials, with a chance of a half to go on, is two.
  const MapOnly oracle{[](svip::Rng& rng) {
                         double total = std::exponential_distribution<double>()(rng);
                         while (std::bernoulli_distribution()(rng))
                           total += std::exponential_distribution<double>()(rng);
                         return VectorXd::Constant(1, total);
                       },
                       [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x - s; }};
  const auto fit = svip::solve(oracle, Set(1), {.samples = 100000, .sampling = hypercube});
  CHECK(errors_from(fit, VectorXd::Constant(1, 2)) < 4);
  CHECK(fit.standard_error(0) < 0.8 * 2 / std::sqrt(100000));
  CHECK(mentions(fit.method(), "Latin"));
}

TEST_CASE("A stratified interval has the degrees of freedom of its blocks, not of its samples",
          "[simulators]") {
  // 1,024 samples make 32 blocks.
  const auto fit = supply_curves(1).study({.samples = 1024, .sampling = hypercube}).solve(0);
  constexpr double student = 2.0395;
  CHECK(fit.interval(0).width() / 2 / fit.standard_error(0) == Approx(student).epsilon(0.01));
}

TEST_CASE("Latin hypercubes do not depend on threads or on a stop", "[simulators][heavy]") {
  const Simulated problem = stock_levels(2);
  svip::Options options{.samples = 12000, .streams = 3, .calls = GENERATE(0, 15000), .sampling = hypercube};
  const auto whole = problem.study(options).solve(0);
  CHECK(errors_from(whole, problem.solution) < 4);
  CHECK(whole.interval(0).width() < problem.efficient_width(whole.samples()) / 3);
  const ScratchFile file;
  std::int64_t calls = 0;
  check_identical(
      cut_and_resumed(problem.oracle, Set(2), options, file.path, 2 * whole.oracle_calls() / 3, calls),
      whole);
  options.threads = 2;
  check_identical(problem.study(options).solve(0), whole);

  options.checkpoint = file.path;
  options.sampling = svip::Sampling::independent;
  CHECK_THROWS_WITH(problem.study(options).solve(0), Catch::Contains("Options::sampling"));
}

TEST_CASE("Latin hypercubes are refused for dependent samples", "[simulators]") {
  CHECK_THROWS_WITH(supply_curves(1).study({.dependent = true, .sampling = hypercube}).solve(0),
                    Catch::Contains("Options::dependent") && Catch::Contains("chain"));
}

TEST_CASE("Stratified intervals and regions cover, and shrink as the noise does", "[long]") {
  constexpr int runs = 600;
  const auto [problem, widest] = GENERATE(
      table<Simulated, double>({{supply_curves(2), 0.25}, {stock_levels(2), 0.3}, {median_fit(2), 1.1}}));
  const std::int64_t samples = GENERATE(1000, 8000);
  CAPTURE(problem.name, samples);
  const Outcome outcome = check_covers(problem.study({.samples = samples, .sampling = hypercube}), runs);
  CHECK(outcome.median_width <
        widest * run_study(problem.study({.samples = samples}), runs / 4).median_width);
  CHECK(outcome.warned < most_seen(0.03, runs));
}

TEST_CASE("Latin hypercubes serve sparse algebra", "[long]") {
  const Simulated problem = supply_curves(6);
  const Outcome outcome =
      check_covers(problem.study({.samples = 4000, .sparse = true, .sampling = hypercube}), 600);
  CHECK(outcome.median_width < problem.efficient_width(4000) / 3);
}

TEST_CASE("The optimal value, the gap and outcomes cover in Latin hypercubes, on a staircase too", "[long]") {
  constexpr int runs = 600;
  const WholeDemands shop{GENERATE(false, true)};
  const double least = shop.mean_loss(VectorXd::Constant(2, shop.whole ? 7 : 7.3));
  const double sold = shop.whole ? 2 * 4.2 : 2 * (7.3 - 7.3 * 7.3 / 20);
  Eigen::Array3d misses = Eigen::Array3d::Zero();
  double width = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::minimise(shop, Set(2), {.samples = 800, .seed = seed, .sampling = hypercube});
    REQUIRE(fit.ok());
    misses(0) += fit.optimal_value().contains(least) ? 0 : 1;
    misses(1) += shop.mean_loss(fit.estimate()) - least <= fit.gap() + 1e-12 ? 0 : 1;
    misses(2) += fit.outcome(0).contains(sold) ? 0 : 1;
    width += fit.optimal_value().width() / runs;
  }
  CAPTURE(shop.whole, misses);
  CHECK(misses.maxCoeff() / runs < most_seen(0.05, runs));
  CHECK(width < svip::minimise(shop, Set(2), {.samples = 800}).optimal_value().width() / 2);
}
