// minimise on convex losses with kinks, and the gap.
#include "support/convex.hpp"

#include "support/checks.hpp"
#include "support/programs.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

/// Counts every call, and may cancel the run.
struct CountedShop : Shop {
  std::atomic<std::int64_t>* calls;
  std::atomic<bool>* cancel = nullptr;
  std::int64_t allowed = 0;

  void count() const {
    if (++*calls > allowed && cancel != nullptr) *cancel = true;
  }
  void map(const Vector& x, const Sample& demand, Vector& out) const { count(), Shop::map(x, demand, out); }
  [[nodiscard]] double loss(const Vector& x, const Sample& demand) const {
    return count(), Shop::loss(x, demand);
  }
  [[nodiscard]] VectorXd outcomes(const Vector& x, const Sample& demand) const {
    return count(), VectorXd::Constant(1, (demand - x).cwiseMax(0).sum());
  }
};

/// Like a warm-started linear program, it gives either slope at a kink.
struct FickleShop : Shop {
  double slip = 0;  // added to every other answer, wherever it is
  mutable svip::Rng basis{1};

  void map(const Vector& x, const Sample& demand, Vector& out) const {
    Shop::map(x.unaryExpr([&](double order) { return order + (basis() % 2 == 0 ? 1e-7 : -1e-7); }), demand,
              out);
    out(0) += basis() % 2 == 0 ? slip : 0;
  }
};

/// Its map is three times the gradient.
struct MistakenShop : Shop {
  void map(const Vector& x, const Sample& demand, Vector& out) const {
    Shop::map(x, demand, out);
    out *= 3;
  }
};

/// The squared distance from normal samples about zero, with its gradient.
struct Bowl {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Index n;
  [[nodiscard]] Sample sample(svip::Rng& rng) const { return gaussian(rng, n); }
  static double loss(const Vector& x, const Sample& s, Vector& gradient) {
    return (gradient = x - s).squaredNorm() / 2;
  }
};

void check_store(const Store& store, std::int64_t samples, int runs, double most_passes) {
  const StoreCoverage seen = cover(store, samples, runs);
  CAPTURE(store.shop.means.size(), samples, seen.variables, seen.value, seen.gap, seen.gap_share,
          seen.passes);
  CHECK(seen.refused == 0);
  CHECK(1 - std::min({seen.variables, seen.value, seen.gap}) < most_seen(0.05, runs));
  CHECK(seen.gap_share < 0.5);
  CHECK(seen.passes < most_passes);
}

}  // namespace

TEST_CASE("On a staircase the variables, the value and the gap cover, in few passes", "[long]") {
  check_store(Store(3, 0, true), 200, 600, 220);
  check_store(Store(4, 2, false), 1000, 400, 260);
  check_store(Store(12, 0, true), 1000, 60, 580);
  check_store(Store(60, 10, true), 300, 100, 300);
  check_store(Store(45, 0, false), 6000, 20, 300);
}

TEST_CASE("Above 40 variables a staircase has a decision, a value, a gap and outcomes", "[minimise][heavy]") {
  const Store store(200, 0, false);
  std::atomic<std::int64_t> calls = 0;
  const auto fit = svip::minimise(CountedShop{store.shop, &calls}, store.set(), {.samples = 300});
  REQUIRE(fit.ok());
  CHECK(fit.optimal_value(0.9999).contains(store.least()));
  CHECK(store.gap_of(fit.estimate()) < fit.gap(0.9999));
  CHECK(store.gap_of(fit.estimate()) < fit.optimal_value().width() / 4);
  Shop sales = store.shop;
  sales.costs.setZero();
  sales.prices.setOnes();
  CHECK(fit.outcome(0, 0.9999).contains(sales.means.sum() + sales.mean_loss(store.solution())));
  CHECK(fit.outcome(0).width() < 0.3 * fit.outcomes()(0));
  CHECK_FALSE(fit.identifies(0));
  CHECK(fit.interval(0).lower == 0);
  CHECK(fit.interval(0).upper == inf);
  CHECK_THROWS_AS(fit.covariance(), std::logic_error);
  REQUIRE(fit.warnings().size() == 1);
  CHECK(warns(fit, "none has an interval"));
}

TEST_CASE("Kinks that are each sample's own leave many variables their intervals", "[minimise][heavy]") {
  const Store store(45, 45, false);
  const auto fit = svip::minimise(JointShop{store.shop}, store.shop.set(inf), {.samples = 1000});
  CHECK(errors_from(fit, store.shop.solution(inf).first) < 5);
  CHECK(fit.identifies(0));
}

TEST_CASE("Fine shared kinks leave them too, beside a steep smooth term that couples the variables",
          "[minimise][heavy]") {
  // Each good's demand is a whole number from 0 to 99, and the penalty is least at the goods' own best, 70.
  struct Coupled {
    using Vector = VectorXd;
    using Sample = VectorXd;
    Eigen::Index goods;
    double width;
    [[nodiscard]] Sample sample(svip::Rng& rng) const {
      return VectorXd::NullaryExpr(goods, [&] { return std::floor(100 * rng.uniform()); });
    }
    double loss(const Vector& x, const Sample& demand, Vector& gradient) const {
      const double excess = (x.mean() - 70) / width;
      gradient = (x.array() >= demand.array()).cast<double>() - 0.705 + std::sinh(excess);
      return (x - demand).cwiseMax(0).sum() - 0.705 * x.sum() +
             width * static_cast<double>(goods) * std::cosh(excess);
    }
  };
  // At the start the penalty's slope is 10⁷ or 10¹⁵ times the kinks', and an epoch of SDA that overshoots
  // meets it again.
  for (const Coupled shop : {Coupled{45, 4}, Coupled{10, 2}}) {
    const VectorXd best = VectorXd::Constant(shop.goods, 70);
    const auto fit = svip::minimise(shop, Set::box(0 * best, best / 0.7), {.samples = 1000});
    REQUIRE(fit.ok());
    for (Eigen::Index j = 0; j < shop.goods; ++j) CHECK(fit.interval(j, 0.9999).contains(70));
    CHECK(fit.interval(0).width() < 15);
  }
}

TEST_CASE("A rare scenario that decides the vertex is allowed for", "[long]") {
  const int runs = 300;
  const std::int64_t samples = GENERATE(1000, 10000);
  double missed = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    missed += svip::minimise(RarePeak{}, Set::orthant(2), {.samples = samples, .seed = seed})
                      .interval(0)
                      .contains(13)
                  ? 0
                  : 1.0 / runs;
  CHECK(missed < most_seen(0.05, runs));
}

TEST_CASE("Several ties that move the same variables are allowed for together", "[long]") {
  svip::Rng rng(11);
  check_covers(scenario_program(rng, 5, 6, 0.02, 1000, 3), 200);
}

TEST_CASE("The gap of a smooth loss has its law, on either algebra", "[minimise]") {
  // Twice the gap, times the samples, is χ² on n degrees.
  const int samples = 4000;
  for (const bool sparse : {false, true}) {
    const auto fit = svip::minimise(Bowl{6}, Set(6), {.samples = samples, .sparse = sparse});
    const double tolerance = 0.1 + 2 * spread_tolerance(6.0 * (sparse ? 40 : samples));
    CHECK(2 * samples * fit.gap() == Approx(12.592).epsilon(tolerance));
    CHECK(2 * samples * fit.gap(0.5) == Approx(5.348).epsilon(tolerance));
  }
  CHECK_THROWS_AS(svip::minimise(Bowl{1}, Set(1)).gap(1), std::invalid_argument);
  const Store store(1, 1, false);
  CHECK_THROWS_AS(svip::solve(store.shop, store.set()).gap(), std::logic_error);
  CHECK_THROWS_AS(svip::solve(store.shop, store.set(), {.gap = 1}), std::invalid_argument);
}

TEST_CASE("The gap grows as the square of the region does", "[minimise]") {
  svip::detail::Findings<double> found;
  found.estimate = VectorXd::Zero(1);
  found.candidates.push_back({found.estimate, MatrixXd::Ones(1, 1)});
  found.gap = [](double level) { return level; };
  found.region_growth = 3;
  CHECK(svip::detail::gap_at(found, 0.5) == 4.5);
}

TEST_CASE("On a staircase the 95% gap is the largest regret, and higher levels go beyond it",
          "[minimise][heavy]") {
  const Store store(4, 2, false);
  const auto fit = svip::minimise(JointShop{store.shop}, store.set(), {.samples = 1000});
  REQUIRE(mentions(fit.method(), "cutting planes"));
  CHECK(fit.gap(0.8) < fit.gap(0.91));
  CHECK(fit.gap(0.91) == fit.gap(0.95));
  CHECK(fit.gap(0.95) < fit.gap(0.96));
  CHECK(fit.gap(0.96) < fit.gap(0.97));
}

TEST_CASE("The gap allows for vertices that all but tie", "[long]") {
  struct Costs {
    using Vector = VectorXd;
    using Sample = VectorXd;
    VectorXd means;
    [[nodiscard]] Sample sample(svip::Rng& rng) const { return means + gaussian(rng, means.size()); }
    static double loss(const Vector& x, const Sample& costs, Vector& gradient) {
      return x.dot(gradient = costs);
    }
  };
  const Costs costs{VectorXd::LinSpaced(5, 0, 0.2)};
  const int runs = 600;
  double missed = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::minimise(costs, Set::simplex(5), {.samples = 500, .seed = seed});
    missed += fit.estimate().dot(costs.means) <= fit.gap() + 1e-12 ? 0 : 1.0 / runs;
  }
  CHECK(missed < most_seen(0.05, runs));
}

TEST_CASE("A run stops at a target for the gap", "[minimise][heavy]") {
  const auto smooth = svip::minimise(Bowl{3}, Set(3), {.samples = 1000000, .gap = 1e-3});
  CHECK(smooth.stop_reason() == svip::StopReason::precision);
  CHECK(smooth.gap() < 1e-3);
  CHECK(smooth.samples() < 10000);
  CHECK(warns(svip::minimise(Bowl{3}, Set(3), {.samples = 1500, .gap = 1e-3}), "before the gap"));
  const Store store(4, 2, false);
  const auto stepped = svip::minimise(JointShop{store.shop}, store.set(), {.samples = 100000, .gap = 3e-3});
  CHECK(stepped.stop_reason() == svip::StopReason::precision);
  CHECK(stepped.gap() < 3e-3);
}

TEST_CASE("The gap is in the summary, CSV and JSON", "[minimise]") {
  const auto fit = svip::minimise(Bowl{2}, Set(2), {.samples = 500});
  std::ostringstream out;
  write_summary(out, fit, 0.9);
  write_csv(out, fit, 0.9);
  write_json(out, fit, 0.9);
  std::ostringstream exact;
  exact << std::setprecision(17) << fit.gap(0.9);
  CHECK_THAT(out.str(),
             Catch::Contains(svip::detail::text("at most ", fit.gap(0.9), ", with 90% confidence")));
  CHECK_THAT(out.str(), Catch::Contains("\ngap,gap," + exact.str() + ",,0," + exact.str() + '\n'));
  CHECK_THAT(out.str(), Catch::Contains("\n  \"gap\": " + exact.str() + ",\n"));
}

TEST_CASE("Each call of the oracle counts once", "[minimise][heavy]") {
  for (const Store& store : {Store(2, 0, false), Store(2, 2, false), Store(41, 0, false)}) {
    std::atomic<std::int64_t> calls = 0;
    const auto fit =
        svip::minimise(CountedShop{store.shop, &calls}, store.set(),
                       {.samples = 2500, .threads = 2, .progress = [](const svip::Progress& /*now*/) {}});
    CHECK(fit.oracle_calls() == calls);
  }
}

TEST_CASE("A stopped run gives its best decision, with bounds", "[minimise][heavy]") {
  const Store store(50, 0, false);
  const auto stopped_after = [&](std::int64_t allowed) {
    std::atomic<std::int64_t> calls = 0;
    std::atomic<bool> cancel = false;
    return svip::minimise(CountedShop{store.shop, &calls, &cancel, allowed}, store.set(),
                          {.samples = 1000, .cancel = &cancel});
  };
  const auto during_sda = stopped_after(5000);
  CHECK(during_sda.status() == svip::Status::stopped);
  CHECK(store.gap_of(during_sda.estimate()) < store.gap_of(VectorXd::Zero(50)) / 20);
  const auto during_cuts = stopped_after(50000);
  CHECK(during_cuts.status() == svip::Status::stopped);
  CHECK(during_cuts.estimate().sum() < store.budget + 1e-9);
  CHECK(store.gap_of(during_cuts.estimate()) < during_cuts.gap());
  CHECK(during_cuts.gap() < inf);
  CHECK(during_cuts.optimal_value(0.9999).contains(store.least()));
  CHECK(during_cuts.optimal_value().upper < 0.95 * store.least());
}

TEST_CASE("Any subgradient will do at a kink, also across a checkpoint", "[minimise][heavy]") {
  const Store store(3, 0, false);
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    const ScratchFile file;
    for (const std::int64_t samples : {1000, 2000}) {
      const auto fit = svip::minimise(FickleShop{store.shop}, store.set(),
                                      {.samples = samples, .seed = seed, .checkpoint = file.path});
      CHECK(fit.warnings().empty());
      CHECK(fit.optimal_value(0.9999).contains(store.least()));
    }
    CHECK(svip::solve(FickleShop{store.shop}, store.set(), {.samples = 500, .seed = seed}).ok());
  }
  CHECK_THROWS_WITH(svip::minimise(FickleShop{store.shop, 0.1}, store.set()), Catch::Contains("two answers"));
}

TEST_CASE("A run that held all its samples resumes to the same vertex and gap", "[minimise][heavy]") {
  for (const Store& store : {Store(4, 2, false), Store(41, 0, false)}) {
    const ScratchFile file;
    const auto run = [&](const std::string& path) {
      return svip::minimise(JointShop{store.shop}, store.set(), {.samples = 500, .checkpoint = path});
    };
    const auto whole = run("");
    run(file.path);
    const auto resumed = run(file.path);
    CHECK(resumed.estimate() == whole.estimate());
    CHECK(resumed.interval(0).upper == whole.interval(0).upper);
    CHECK(resumed.gap() == whole.gap());
  }
}

TEST_CASE("A map that is no subgradient is noticed, at any size", "[minimise][heavy]") {
  for (const Store& store : {Store(3, 0, false), Store(41, 0, false)})
    CHECK(warns(svip::minimise(MistakenShop{store.shop}, store.set(), {.samples = 500}), "gradient"));
}
