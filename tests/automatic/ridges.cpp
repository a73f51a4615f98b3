// Losses with ridges, along which several variables share one kink, and staircases from a loss alone.
#include "support/checks.hpp"

using namespace test;

namespace {

/// Kits of three parts, each of which costs 0.15. A kit sells for one, so the solution lies on the ridges
/// where the parts' stocks are equal. Demand is uniform up to `most`, and may be rounded down.
struct Kits {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Eigen::Index kits;
  double most;
  bool is_whole;

  [[nodiscard]] Sample sample(svip::Rng& rng) const {
    const VectorXd demand = VectorXd::NullaryExpr(kits, [&] { return most * rng.uniform(); });
    return is_whole ? VectorXd(demand.array().floor()) : demand;
  }
  [[nodiscard]] double loss(const Vector& x, const Sample& demand) const {
    return 0.15 * x.sum() - x.reshaped(3, kits).colwise().minCoeff().transpose().cwiseMin(demand).sum();
  }
};

struct KitsWithGradient : Kits {
  void map(const Vector& x, const Sample& demand, Vector& out) const {
    out.setConstant(x.size(), 0.15);
    for (Eigen::Index k = 0, scarce = 0; k < kits; ++k)
      if (x.segment(3 * k, 3).minCoeff(&scarce) < demand(k)) out(3 * k + scarce) -= 1;
  }
};

/// Parallel tasks, whose slowest is charged at a rate of one or two. Speed has a cost, and one is best.
struct Tasks {
  using Vector = VectorXd;
  using Sample = double;

  static Sample sample(svip::Rng& rng) { return rng.uniform() < 0.5 ? 1 : 2; }
  static double loss(const Vector& speeds, Sample rate) {
    return rate * (2 - speeds.minCoeff()) + 0.75 * speeds.array().square().mean();
  }
};

/// Two levels near 1,000 whose difference is penalised, so that both are best at 1,000.2.
struct Fused {
  using Vector = VectorXd;
  using Sample = VectorXd;

  static Sample sample(svip::Rng& rng) { return gaussian(rng, 2) + Eigen::Vector2d(1000, 1000.4); }
  static double loss(const Vector& x, const Sample& s) {
    return std::abs(x(0) - x(1)) + (x - s).squaredNorm() / 2;
  }
};

/// Demand is a whole number from 0 to 5, so three of each good are best. Without the offset, the loss is zero
/// at the start.
struct Stall {
  using Vector = VectorXd;
  using Sample = VectorXd;
  double offset;
  int bits;  // that the loss keeps

  static Sample sample(svip::Rng& rng) {
    return VectorXd::NullaryExpr(2, [&] { return std::floor(6 * rng.uniform()); });
  }
  [[nodiscard]] double loss(const Vector& x, const Sample& demand) const {
    int exponent = 0;
    const double digits = std::frexp(offset + 0.4 * x.sum() - x.cwiseMin(demand).sum(), &exponent);
    return std::ldexp(std::round(std::ldexp(digits, bits)), exponent - bits);
  }
};

/// The 95% intervals of the first variable must cover, and be on average as wide as this, to a quarter.
template <class Oracle>
void check_ridge(const Oracle& oracle, const Set& set, double truth, double width) {
  const int runs = 300;
  double missed = 0;
  double warned = 0;
  double widths = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::minimise(oracle, set, {.samples = 400, .seed = seed});
    REQUIRE(fit.ok());
    missed += fit.interval(0).contains(truth) ? 0 : 1;
    warned += fit.warnings().empty() ? 0 : 1;
    widths += fit.interval(0).width();
  }
  CAPTURE(truth);
  CHECK(missed / runs < most_seen(0.05, runs));
  CHECK(warned / runs < most_seen(0.01, runs));
  CHECK(widths / runs == Approx(width).epsilon(0.25));
}

}  // namespace

TEST_CASE("A start on a ridge, and a solution on one, are no obstacle", "[minimise][heavy]") {
  const auto check_solves = [](const auto& fit, double stock) {
    REQUIRE(fit.ok());
    for (Eigen::Index j = 0; j < fit.estimate().size(); ++j) CHECK(fit.interval(j, 0.9999).contains(stock));
    CHECK(fit.estimate().minCoeff() > 0.8 * stock);
    CHECK(fit.estimate().maxCoeff() < 1.2 * stock);
  };
  const std::uint64_t seed = GENERATE(0U, 1U, 2U);
  check_solves(
      svip::minimise(KitsWithGradient{{7, 3, true}}, Set::orthant(21), {.samples = 300, .seed = seed}), 1);
  check_solves(svip::solve(KitsWithGradient{{2, 3, true}}, Set::orthant(6), {.samples = 300, .seed = seed}),
               1);
  // At zero, no part alone changes the sales.
  const auto fit = svip::minimise(Kits{1, 600, false}, Set::orthant(3), {.samples = 1000, .seed = seed});
  check_solves(fit, 330);
  const double kits = fit.estimate().minCoeff();
  CHECK(0.15 * fit.estimate().sum() - kits + kits * kits / 1200 + 90.75 < fit.gap(0.9999));
}

TEST_CASE("On a ridge a loss alone gives intervals of the efficient width", "[long]") {
  const double per_noise = 3.92 / std::sqrt(400.0);  // times the noise along the ridge, over the curvature
  check_ridge(Kits{1, 600, false}, Set::orthant(3), 330, per_noise * std::sqrt(0.45 * 0.55) * 600);
  check_ridge(Tasks{}, Set::orthant(3), 1, per_noise * 0.5 / 1.5);
  check_ridge(Fused{}, Set(2), 1000.2, per_noise / std::sqrt(2.0));
}

TEST_CASE("A rounded or offset loss that all samples share at the start still finds its vertex",
          "[minimise][heavy]") {
  const Stall stall = GENERATE(Stall{0, 53}, Stall{0, 24}, Stall{0, 20}, Stall{1e6, 53});
  const std::uint64_t seed = GENERATE(0U, 1U, 2U);
  CAPTURE(stall.offset, stall.bits, seed);
  const auto fit = svip::minimise(stall, Set::orthant(2), {.samples = 2000, .seed = seed});
  REQUIRE(fit.ok());
  for (Eigen::Index j = 0; j < 2; ++j) {
    CHECK(fit.interval(j, 0.9999).contains(3));
    CHECK(fit.estimate()(j) == Approx(3).margin(0.1));
  }
  CHECK(fit.optimal_value(0.9999).contains(stall.offset - 1.6));
}
