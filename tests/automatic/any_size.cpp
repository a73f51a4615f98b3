// What holds on dense algebra holds on sparse algebra too, and among thousands of variables.
#include <Eigen/SparseCore>

#include "support/awkward.hpp"
#include "support/checks.hpp"
#include "support/large.hpp"
#include "support/published.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

svip::Options on_sparse(std::int64_t samples, std::uint64_t seed = 0) {
  return {.samples = samples, .seed = seed, .sparse = true};
}

/// F = x − margins + normal noise, over x ≥ 0. Its outcome is the total.
struct Margins {
  using Vector = VectorXd;
  using Sample = VectorXd;
  VectorXd margins;
  void sample(svip::Rng& rng, Sample& s) const { s.resize(margins.size()), rng.fill_normal(s); }
  void map(const Vector& x, const Sample& s, Vector& out) const { out = x - margins + s; }
  static void add_jacobian(const Vector& x, const Sample& /*s*/, svip::JacobianTerms<double>& terms) {
    for (Index j = 0; j < x.size(); ++j) terms.add(j, j, 1);
  }
  static VectorXd outcomes(const Vector& x, const Sample& /*s*/) { return VectorXd::Constant(1, x.sum()); }
};

/// Each sample is a trial in one group, whose log-odds are a variable.
struct Groups {
  using Vector = VectorXd;
  using Sample = std::pair<Index, double>;
  VectorXd odds;
  static double chance(double x) { return 1 / (1 + std::exp(-x)); }
  [[nodiscard]] Sample sample(svip::Rng& rng) const {
    const Index group = pick(rng, odds.size());
    return {group, rng.uniform() < chance(odds(group)) ? 1 : 0};
  }
  static void map(const Vector& x, const Sample& s, Vector& out) {
    out.setZero();
    out(s.first) = chance(x(s.first)) - s.second;
  }
  static void add_jacobian(const Vector& x, const Sample& s, svip::JacobianTerms<double>& terms) {
    terms.add(s.first, s.first, chance(x(s.first)) * chance(-x(s.first)));
  }
};

/// Each shop stocks for the 70% point of a geometric demand, which is a whole number.
struct WholeShops {
  using Vector = VectorXd;
  using Sample = VectorXd;
  VectorXd sizes;
  [[nodiscard]] Sample sample(svip::Rng& rng) const {
    return sizes.unaryExpr([&](double size) { return std::floor(size * exponential(rng)); });
  }
  static void map(const Vector& x, const Sample& demand, Vector& out) {
    out = (demand.array() <= x.array()).cast<double>() - 0.7;
  }
  [[nodiscard]] VectorXd solution() const { return (-std::log(0.3) * sizes).array().floor(); }
};

/// The share of the coordinates whose 95% interval holds the truth.
double share_covered(const svip::Result<double>& fit, const VectorXd& truth) {
  INFO(fit);
  REQUIRE(fit.ok());
  double covered = 0;
  for (Index j = 0; j < truth.size(); ++j) covered += fit.interval(j).contains(truth(j)) ? 1 : 0;
  return covered / static_cast<double>(truth.size());
}

}  // namespace

TEST_CASE("Totals, outcomes and simultaneous intervals cover among thousands of nearly active bounds",
          "[long]") {
  const Index n = 2000;
  const int runs = 50;
  // The margins spread over six standard errors, or are all exactly zero.
  const double reach = GENERATE(0.15, 0.0);
  const Margins oracle{reach * VectorXd::LinSpaced(n, -1, 1)};
  const VectorXd truth = oracle.margins.cwiseMax(0);
  Eigen::Array3d missed = Eigen::Array3d::Zero();
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::solve(oracle, Set::orthant(n), on_sparse(400, seed));
    bool all = true;
    for (Index j = 0; const auto& span : fit.simultaneous_intervals()) all = span.contains(truth(j++)) && all;
    const svip::Interval<double> total = fit.interval(VectorXd::Ones(n));
    missed +=
        Eigen::Array<bool, 3, 1>(!total.contains(truth.sum()), !fit.outcome(0).contains(truth.sum()), !all)
            .cast<double>() /
        runs;
    // The bias is away from the bounds, so only the lower end allows for it.
    CHECK(total.upper - fit.estimate().sum() < 4 * std::sqrt(n / 300.0));
  }
  CAPTURE(reach, missed);
  CHECK(missed.maxCoeff() < most_seen(0.05, runs));
}

TEST_CASE("The bends of thousands of variables do not bias their total unnoticed", "[long]") {
  const Index n = 5000;
  const int runs = 20;
  const MapOnly oracle{
      [](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
      [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x.array().exp() - 1 + s.array(); }};
  // Each is too low by half its variance, and the total by 2.5 standard errors.
  double missed = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    missed += svip::solve(oracle, Set(n), on_sparse(200, seed)).interval(VectorXd::Ones(n)).contains(0)
                  ? 0
                  : 1.0 / runs;
  CHECK(missed < most_seen(0.05, runs));
}

TEST_CASE("On sparse algebra the bias of a curved outcome is taken off", "[sparse][heavy]") {
  struct SquaredLength : MapOnly {
    static VectorXd outcomes(const VectorXd& x, const VectorXd& /*sample*/) {
      return VectorXd::Constant(1, x.squaredNorm());
    }
  };
  // The solution is zero, and the estimate's squared length about n / k = 1.
  constexpr Index n = 1000;
  const SquaredLength oracle{{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
                              [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x - s; }}};
  const auto fit = svip::solve(oracle, Set(n), {.samples = n, .sparse = true});
  CHECK(fit.outcome(0, 0.9999).contains(0));
  CHECK(!fit.outcome(0, 0.9999).contains(fit.estimate().squaredNorm()));
}

TEST_CASE("One weak coordinate among many is noticed", "[long]") {
  const Index n = 300;
  const int runs = 100;
  // Its slope is twice its own standard error, and shares most of its noise with F.
  const MapOnly oracle{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, n + 1); },
                       [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         out = x + s.head(n);
                         out(7) = (0.1 + s(n)) * (x(7) - 2) + 0.1 * s(n) + 0.03 * s(7);
                       }};
  double silent = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    if (const auto fit = svip::solve(oracle, Set(n), on_sparse(400, seed));
        fit.ok() && fit.warnings().empty() && !fit.interval(7).contains(2))
      silent += 1.0 / runs;
  CHECK(silent < most_seen(0.05, runs));
}

TEST_CASE("A group that the held samples separate does not run away", "[sparse][heavy]") {
  // Among 32 trials, a group with odds of 20 to one has no failure in a fifth of the cases.
  const Groups oracle{VectorXd::LinSpaced(60, -3, 3)};
  for (const std::int64_t warm_up : {0, 100}) {
    svip::Options options = on_sparse(60000);
    options.warm_up = warm_up;
    const auto fit = svip::solve(oracle, Set(60), options);
    CHECK(errors_from(fit, oracle.odds) < 5.5);
    CHECK(fit.standard_errors().maxCoeff() < 0.3);
  }
  // With too few samples in all, some group stays separated.
  CHECK(mentions(svip::solve(oracle, Set(60), on_sparse(600)).message(), "push it one way"));
}

TEST_CASE("Sparse algebra solves steep maps from a flat start, and maps with jumps", "[sparse][heavy]") {
  const Index n = 400;
  const VectorXd sizes = VectorXd::LinSpaced(n, 500, 4000);
  const MapOnly delays{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
                       [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         out = x.cwiseQuotient(sizes).array().pow(5) - 1 + 0.5 * s.array();
                       }};
  const double least = 0.95 - monte_carlo_tolerance(0.95, n);
  CHECK(share_covered(svip::solve(delays, Set::orthant(n), on_sparse(1000)), sizes) > least);

  // Each shop stocks for the 80% point of an exponential demand, and is drawn towards its neighbour's excess.
  const VectorXd stocks = std::log(5.0) * sizes;
  const MapOnly shops{[&](svip::Rng& rng) -> VectorXd {
                        return sizes.unaryExpr([&](double mean) { return mean * exponential(rng); });
                      },
                      [&](const VectorXd& x, const VectorXd& demand, VectorXd& out) {
                        out = (demand.array() <= x.array()).cast<double>() - 0.8;
                        out.tail(n - 1) -= 0.05 * (x - stocks).cwiseQuotient(sizes).head(n - 1);
                      }};
  const auto fit = svip::solve(shops, Set::orthant(n), on_sparse(4000));
  CHECK(mentions(fit.method(), "jumps"));
  CHECK(share_covered(fit, stocks) > least);
  // Alone, a shop has an error of 2 / √k of its mean, to which the neighbour adds 3%.
  CHECK(fit.standard_errors().cwiseQuotient(sizes).mean() * std::sqrt(4000) ==
        Approx(2.06).epsilon(0.05 + spread_tolerance(40 * n)));
}

TEST_CASE("Sparse algebra allows for steps in the mean of F, or hands them to cutting planes",
          "[sparse][heavy]") {
  const Index n = 300;
  const WholeShops fine{VectorXd::LinSpaced(n, 20, 60)};
  const ScratchFile file;
  svip::Options options = on_sparse(16000);
  options.checkpoint = file.path;
  svip::solve(fine, Set::orthant(n), options);
  options.samples = 32000;
  const auto fit = svip::solve(fine, Set::orthant(n), options);
  CHECK(warns(fit, "whole-number"));
  CHECK(share_covered(fit, fine.solution()) > 0.95 - monte_carlo_tolerance(0.95, n));
  CHECK(fit.standard_errors() == svip::solve(fine, Set::orthant(n), on_sparse(32000)).standard_errors());

  // Shops that are alike miss their lines to the same side.
  const WholeShops alike{VectorXd::Constant(n, 50.7)};
  CHECK(svip::solve(alike, Set::orthant(n), on_sparse(32000))
            .interval(VectorXd::Ones(n), 0.999)
            .contains(alike.solution().sum()));

  const WholeShops few{VectorXd{{2, 3, 4.5}}};
  CHECK(svip::solve(few, Set::orthant(3), on_sparse(20000)).estimate() == few.solution());
  CHECK(mentions(
      svip::solve(WholeShops{VectorXd::LinSpaced(60, 2, 6)}, Set::orthant(60), on_sparse(2000)).message(),
      "large steps"));
}

TEST_CASE("Sparse algebra solves from far away, from a step, and where the first chords meet no jump",
          "[long]") {
  for (const Study& study : {generate_awkward(3054), generate_awkward(8039), generate(6068), generate(7060)})
    check_covers(on_sparse_algebra(study), 60, true);
}

TEST_CASE("Sparse algebra solves jumps that couple many variables of unlike units", "[long]") {
  svip::Rng rng(1);
  const Traits quantiles{.n = 16, .shape = Shape::quantile, .mixed_units = true, .samples = 4000};
  for (const Study& study : {generate(10007), generate(quantiles, rng)})
    CHECK(run_study(on_sparse_algebra(study), 8).refused == 0);
}

TEST_CASE("On sparse algebra, a variable along which F is flat takes no slope from distant jumps", "[long]") {
  // The farmer's wheat has its only kinks at under three quarters of the solution's acres.
  const Study study = farmer(false, 30000);
  const int runs = 24;
  Eigen::ArrayXd ratios(runs);
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    ratios(static_cast<Index>(seed)) =
        on_sparse_algebra(study).solve(seed).standard_errors()(0) / study.solve(seed).standard_errors()(0);
  CHECK(ratios.mean() == Approx(1).margin(mean_tolerance(ratios)));
  check_covers(on_sparse_algebra(farmer(false, 2000)), 200);
}

TEST_CASE("Sparse algebra differences in full where each sample shows another part of the pattern",
          "[long]") {
  // Games between random pairs of players, whose strengths sum to zero.
  const Index n = 140;
  const VectorXd strengths = VectorXd::LinSpaced(n, -0.5, 0.5);
  const auto chance = [](const VectorXd& x, Index i, Index j) { return Groups::chance(x(i) - x(j)); };
  const MapOnly league{
      [&](svip::Rng& rng) {
        const Index i = pick(rng, n);
        const Index j = (i + 1 + pick(rng, n - 1)) % n;
        return VectorXd{{double(i), double(j), rng.uniform() < chance(strengths, i, j) ? 1.0 : 0.0}};
      },
      [&](const VectorXd& x, const VectorXd& game, VectorXd& out) {
        const auto [i, j] = std::pair(std::lround(game(0)), std::lround(game(1)));
        out.setZero();
        out(i) = chance(x, i, j) - game(2);
        out(j) = -out(i);
      }};
  const Set set = Set(n).add_equalities(MatrixXd::Ones(1, n), VectorXd::Zero(1));
  CHECK(share_covered(svip::solve(league, set, on_sparse(20000)), strengths) >
        0.95 - monte_carlo_tolerance(0.95, n));
}

TEST_CASE("On sparse algebra, correlated noise does not pass for weak identification", "[sparse][heavy]") {
  // Least squares on two columns that are nearly the same.
  const MapOnly collinear{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 3); },
                          [](const VectorXd& x, const VectorXd& z, VectorXd& out) {
                            const Eigen::Vector3d row(1, z(0), z(0) + 0.01 * z(1));
                            out = row * (row.dot(x) - z(2));
                          }};
  const int runs = 40;
  double warned = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed)
    warned += svip::solve(collinear, Set(3), on_sparse(5000, seed)).warnings().empty() ? 0 : 1.0 / runs;
  CHECK(warned < most_seen(0.01, runs));
}

TEST_CASE("On generated problems the two algebras give alike answers", "[long]") {
  const int problems = 48;
  int compared = 0;
  for (std::uint64_t number = 0; compared < problems; ++number) {
    const Study study = generate(number);
    if (study.cost > 5e5) continue;
    const auto dense = study.solve(number);
    const auto sparse = on_sparse_algebra(study).solve(number);
    if (!dense.ok()) continue;
    INFO(study.name << dense << sparse);
    REQUIRE(sparse.ok());
    ++compared;
    // They have the same samples, so each estimate lies well inside the other's interval.
    for (Index j = 0; j < study.solution.size(); ++j) {
      const double width = std::max(dense.interval(j).width(), sparse.interval(j).width());
      CHECK(std::abs(dense.estimate()(j) - sparse.estimate()(j)) <=
            0.5 * width + 1e-9 * study.solution.norm());
    }
  }
}

TEST_CASE("Sparse algebra is chosen where it pays, and still gives a covariance and a region",
          "[sparse][heavy]") {
  const Index n = 450;
  const LargeProblem p = large_problem(Layout::chain, n);
  const ScratchFile file;
  const Set free(n);
  SparseMap oracle = p.without_jacobian();
  oracle.force.setZero();
  const auto fit = svip::solve(oracle, free, {.samples = 3000, .checkpoint = file.path});
  CHECK(mentions(fit.method(), "sparse"));
  const double tolerance = spread_tolerance(200.0 * n / 3) +
                           1.0 / (4 * 200);  // of 200 batches, and neighbours that share their noise
  CHECK(fit.covariance().diagonal().cwiseSqrt().mean() ==
        Approx(fit.standard_errors().mean()).epsilon(tolerance));
  const auto region = fit.region(0.9999);
  CHECK(region.degrees_of_freedom() == n);
  CHECK(region.contains(oracle.solution));
  CHECK_FALSE(region.contains(oracle.solution + 2 * fit.standard_errors()));
  CHECK(svip::solve(oracle, free, {.samples = 4000, .checkpoint = file.path}).samples() == 4000);

  // Differences are cheaper than a Jacobian that comes as a dense matrix.
  const Custom dense{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, n); },
                     [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x + s; },
                     [](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) { out.setIdentity(); }};
  CHECK(mentions(svip::solve(dense, free, {.samples = 1000}).method(), "sparse"));

  // Every entry of this F depends on every variable.
  Custom crowded = dense;
  crowded.map = [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = (x + s).array() + x.mean(); };
  crowded.jacobian = [](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) {
    out.setConstant(1.0 / n), out.diagonal().array() += 1;
  };
  const auto whole = svip::solve(crowded, free, {.samples = 1000});
  CHECK(whole.ok());
  CHECK(mentions(whole.method(), "plug-in"));
}

TEST_CASE("A dense affine problem can be stopped between its factorisations", "[solve]") {
  using namespace svip::detail;
  const Index n = 30;
  svip::Rng rng(1);
  const MatrixXd any = gaussian(rng, n, n);
  const Set set = Set::box(VectorXd::Zero(n), VectorXd::Ones(n));
  const AffineVi<double> game(any - any.transpose(), gaussian(rng, n), VectorXd::Zero(n), set);
  int looks = 0;
  REQUIRE(AffineVi<double>(game).solve([&] { ++looks; }));

  for (int last = 1; last <= looks; ++last) {
    int left = last;
    CHECK_THROWS_AS(AffineVi<double>(game).solve([&] {
      if (--left == 0) throw Interrupted{svip::StopReason::time};
    }),
                    Interrupted);
  }
  CHECK(looks > 8);  // Newton's steps cycle on a game, so the interior-point method has its turn
}

TEST_CASE("A skew system on a random graph is solved by iteration, which can be stopped", "[sparse][heavy]") {
  using namespace svip::detail;
  const int n = 4000;
  svip::Rng rng(1);
  std::vector<Triplet<double>> entries;
  for (int k = 0; k < 3 * n; ++k) {
    const auto other = static_cast<int>((k / 3 + 1 + pick(rng, n - 1)) % n);
    entries.insert(entries.end(), {{k / 3, other, 1}, {other, k / 3, -1}});
  }
  Eigen::SparseMatrix<double> skew(n, n);
  skew.setFromTriplets(entries.begin(), entries.end());
  const VectorXd side = gaussian(rng, n);
  int looks = 0;
  SparseAids aids{[&] {
    if (++looks == 0) throw Interrupted{svip::StopReason::cancelled};
  }};
  SparseFactors<double> factors(n, entries, aids);
  factors.factorise(VectorXd::Constant(n, 0.1), Eigen::ArrayX<bool>::Constant(n, true));
  const VectorXd x = factors.solve(side, 1e-9);
  CHECK(relative_error(VectorXd(skew * x + 0.1 * x), side) < 1e-8);
  looks = -1;
  CHECK_THROWS_AS(factors.solve(side, 1e-9), Interrupted);
}
