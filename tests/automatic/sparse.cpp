// solve on the sparse path.
#include "support/checks.hpp"
#include "support/custom.hpp"
#include "support/large.hpp"
#include "support/scratch_file.hpp"

using namespace test;

namespace {

svip::Options sparse(std::int64_t samples, std::uint64_t seed = 0) {
  return {.samples = samples, .seed = seed, .sparse = true};
}

/// Its outcomes are the sum of x, and the squared distance from the solution, both with noise.
struct WithOutcomes : SparseMapWithTerms {
  [[nodiscard]] VectorXd outcomes(const VectorXd& x, const VectorXd& s) const {
    return VectorXd{{x.sum() + s.sum(), (x - solution).squaredNorm() + 0.01 * s(0)}};
  }
};

/// Says that it draws from a table of 500 rows.
struct FromTable : MapOnly {
  static svip::Resampling resampling() { return {500, svip::Target::population}; }
};

/// Any map of n variables with a normal draw for each.
MapOnly with_normals(Index n, std::function<void(const VectorXd&, const VectorXd&, VectorXd&)> map) {
  return {[n](svip::Rng& rng) {
            VectorXd s(n);
            rng.fill_normal(s);
            return s;
          },
          std::move(map)};
}

void check_same(const svip::Result<double>& a, const svip::Result<double>& b) {
  CHECK(a.estimate() == b.estimate());
  CHECK(a.standard_errors() == b.standard_errors());
  CHECK(a.oracle_calls() == b.oracle_calls());
}

}  // namespace

TEST_CASE("The sparse path agrees with the dense one, on every kind of set", "[sparse][heavy]") {
  const auto layout = GENERATE(Layout::chain, Layout::random_graph, Layout::simplices, Layout::network);
  const bool given = GENERATE(true, false);
  CAPTURE(layout, given);
  LargeProblem p = large_problem(layout, layout == Layout::network ? 120 : 40);
  p.oracle.bend = 0.5;
  p.oracle.crowding = given ? 0.1 : 0;
  const auto dense = svip::solve(p.oracle, p.set, {.samples = 5000});
  const auto fit = given ? svip::solve(p.oracle, p.set, sparse(5000))
                         : svip::solve(p.without_jacobian(), p.set, sparse(5000));
  REQUIRE(fit.ok());
  CHECK(fit.samples() == 5000);
  CHECK(fit.warnings().empty());
  CHECK(mentions(fit.check(), "agrees"));
  // They share their samples, and the norm of the standard errors has 40 batches of at least ten
  // directions.
  const double largest = dense.standard_errors().maxCoeff();
  CHECK((fit.estimate() - dense.estimate()).cwiseAbs().maxCoeff() < 0.7 * largest);
  CHECK(fit.standard_errors().norm() ==
        Approx(dense.standard_errors().norm()).epsilon(spread_tolerance(40 * 10)));
  CHECK((p.set.equality_matrix().lazyProduct(fit.estimate()) - p.set.equality_values()).norm() < 1e-7);
  CHECK(fit.constraints().size() == dense.constraints().size());
}

TEST_CASE("More than 5,000 variables take the sparse path, which finds the sparsity", "[long]") {
  const LargeProblem p = large_problem(Layout::chain, 6000);
  const auto fit = svip::solve(p.without_jacobian(), p.set, {.samples = 4000});
  REQUIRE(fit.ok());
  CHECK(fit.oracle_calls() < 3 * fit.samples());
  const LargeCoverage c = large_coverage(p, fit);
  CHECK(c.inside == Approx(0.955).margin(monte_carlo_tolerance(0.95, 2000)));
  CHECK(c.near_bound > 0.95 - monte_carlo_tolerance(0.95, 500));
  CHECK_ERROR(fit.covariance(), "neither covariance() nor region()");
  CHECK_ERROR(fit.region(), "marginal_region");
}

TEST_CASE("On the sparse path sums, outcomes, ellipses and simultaneous intervals cover", "[long]") {
  const int runs = 400;
  LargeProblem p = large_problem(Layout::grid, 49);
  p.oracle.correlation = 0.4;
  const VectorXd& truth = p.oracle.solution;
  Index first = 0;
  truth.maxCoeff(&first);
  Eigen::ArrayXd covered = Eigen::ArrayXd::Zero(5);
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = svip::solve(WithOutcomes{p.oracle}, p.set, sparse(1500, seed));
    bool all = true;
    for (Index j = 0; const auto& span : fit.simultaneous_intervals()) all = span.contains(truth(j++)) && all;
    covered += Eigen::Array<bool, 5, 1>(
                   fit.interval(VectorXd::Ones(49)).contains(truth.sum()),
                   fit.outcome(0).contains(truth.sum()), fit.outcome(1).contains(0), all,
                   fit.marginal_region(first, 0, 0.95).contains(VectorXd{{truth(first), truth(0)}}))
                   .cast<double>() /
               runs;
  }
  CAPTURE(covered);
  CHECK(covered.minCoeff() > 0.95 - monte_carlo_tolerance(0.95, runs));
  CHECK(covered.head(2).maxCoeff() < 0.95 + monte_carlo_tolerance(0.95, runs));
}

TEST_CASE("A barely active bound widens its neighbour's interval on the sparse path", "[long]") {
  // Pairs of variables with the correlation 0.9, of which the first sits on its bound with no multiplier.
  const Index n = 2000;
  const auto oracle = with_normals(n, [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
    for (Index j = 0; j < x.size(); j += 2) {
      out(j) = x(j) + 0.9 * (x(j + 1) - 1) + s(j);
      out(j + 1) = 0.9 * x(j) + x(j + 1) - 1 + s(j + 1);
    }
  });
  const auto fit = svip::solve(oracle, Set::orthant(n), sparse(1000));
  double covered = 0;
  for (Index j = 1; j < n; j += 2) covered += fit.interval(j).contains(1) ? 2.0 / n : 0;
  CHECK(covered > 0.95 - monte_carlo_tolerance(0.95, n / 2.0));
}

TEST_CASE("The sparse path widens intervals where F bends, and starts where F is finite", "[sparse][heavy]") {
  const Index n = 400;
  const auto cubic = svip::solve(
      with_normals(n, [](const VectorXd& x, const VectorXd& s,
                         VectorXd& out) { out = x.array().cube() + 0.1 * x.array() + s.array(); }),
      Set(n), sparse(2000));
  double covered = 0;
  for (Index j = 0; j < n; ++j) covered += cubic.interval(j).contains(0) ? 1.0 / n : 0;
  CHECK(covered > 0.95 - monte_carlo_tolerance(0.95, n));
  CHECK(warns(cubic, "far from linear"));
  const auto prices =
      svip::solve(with_normals(n, [](const VectorXd& x, const VectorXd& s,
                                     VectorXd& out) { out = (1e-4 * x).array().log() + s.array(); }),
                  Set::orthant(n), sparse(2000));
  CHECK(errors_from(prices, VectorXd::Constant(n, 1e4)) < 5);
}

TEST_CASE("The sparse path says what it cannot do", "[sparse]") {
  const Index n = 200;
  const auto solve = [&](auto map, std::int64_t samples = 1000) {
    return svip::solve(with_normals(n, map), Set(n), sparse(samples));
  };
  const auto plain = [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x + s; };
  CHECK(solve(plain, 10).status() == svip::Status::too_few_samples);
  const auto crowded = [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
    out = (x + s).array() + x.sum();
  };
  CHECK_ERROR(svip::solve(with_normals(450, crowded), Set(450), sparse(1000)), "add_outer");
  CHECK(solve([](const VectorXd& x, const VectorXd& s,
                 VectorXd& out) { out = s(0) > 2.8 ? VectorXd(x * NAN) : x + s; },
              5000)
            .status() == svip::Status::non_finite_sample);
  CHECK_FALSE(
      solve([](const VectorXd& /*x*/, const VectorXd& s, VectorXd& out) { out = s.array() + 1; }).ok());
  CHECK_ERROR(svip::solve(with_normals(n, plain),
                          Set::orthant(n).add_equalities(MatrixXd::Ones(1, n), VectorXd::Constant(1, -1)),
                          sparse(1000)),
              "empty");

  const auto tied = solve([](const VectorXd& x, const VectorXd& s, VectorXd& out) {
    out = x + s;
    out(0) = out(1) = x(0) + x(1) - 1 + s(0);
  });
  CHECK(tied.status() == svip::Status::unidentified);
  CHECK_FALSE(tied.identifies(0));
  CHECK(tied.interval(2, 0.9999).contains(0));
  CHECK(tied.interval(VectorXd::Unit(n, 0) + VectorXd::Unit(n, 1), 0.9999).contains(1));
}

TEST_CASE("Sparse multipliers keep the units of F, and a table's own error counts", "[sparse]") {
  const Index n = 100;
  const MapOnly pressed = with_normals(
      n, [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = 1e4 * (x + s).array() + 1e4; });
  const double tolerance =
      spread_tolerance(40 * n) + 1.0 / (4 * 40);  // of 40 batches each, with the bias of a root
  double width = 0;
  for (const auto& bound : svip::solve(pressed, Set::orthant(n), sparse(2000)).constraints())
    width += bound.interval.width() / n;
  CHECK(width == Approx(2 * 2.02 * 1e4 / std::sqrt(2000.0)).epsilon(tolerance));
  CHECK(svip::solve(FromTable{pressed}, Set(n), sparse(2000)).standard_errors().mean() ==
        Approx(std::sqrt(1.0 / 2000 + 1.0 / 500)).epsilon(tolerance));
}

TEST_CASE("A wrong sparse Jacobian is set aside", "[sparse]") {
  struct Wrong : SparseMap {
    void add_jacobian(const VectorXd& /*x*/, const VectorXd& /*s*/,
                      svip::JacobianTerms<double>& terms) const {
      terms.add(slopes, 1.5);
    }
  };
  const LargeProblem p = large_problem(Layout::chain, 100);
  const auto fit = svip::solve(Wrong{p.oracle}, p.set, sparse(2000));
  CHECK(warns(fit, "does not predict"));
  CHECK(fit.standard_errors().norm() ==
        Approx(svip::solve(p.oracle, p.set, sparse(2000)).standard_errors().norm())
            .epsilon(spread_tolerance(40 * 20)));
}

TEST_CASE("Samples that each touch a few variables get a Jacobian from all of them", "[long]") {
  struct Ratings {  // least squares on differences of two variables, each with a small pull towards its
                    // truth, one
    using Vector = VectorXd;
    using Sample = std::tuple<Index, Index, double>;
    static Sample sample(svip::Rng& rng) { return {pick(rng, 300), pick(rng, 300), rng.normal()}; }
    static void map(const VectorXd& x, const Sample& s, VectorXd& out) {
      const auto [i, j, noise] = s;
      out.setZero();
      out(i) += x(i) - 0.5 * x(j) - 0.5 + noise;
      out(j) -= 0.5 * (x(i) - 0.5 * x(j) - 0.5 + noise);
    }
    static void add_jacobian(const VectorXd& /*x*/, const Sample& s, svip::JacobianTerms<double>& terms) {
      const VectorXd row = VectorXd::Unit(300, std::get<0>(s)) - 0.5 * VectorXd::Unit(300, std::get<1>(s));
      terms.add_outer(row, row);
    }
  };
  const auto fit = svip::solve(Ratings{}, Set(300), sparse(60000));
  REQUIRE(fit.ok());
  double covered = 0;
  for (Index j = 0; j < 300; ++j) covered += fit.interval(j).contains(1) ? 1.0 / 300 : 0;
  CHECK(covered > 0.95 - monte_carlo_tolerance(0.95, 300));
  // H has the diagonal 1.25 / 300, and the eigenvalue 0.25 / 300 along the total, which adds 3.2 / k to each
  // variance.
  CHECK(fit.standard_errors().mean() ==
        Approx(std::sqrt((300 / 1.25 + 3.2) / 60000)).epsilon(spread_tolerance(40 * 300) + 1.0 / (4 * 40)));
}

TEST_CASE("The sparse path notices correlated samples, and allows for them when told", "[sparse]") {
  const Index n = 300;
  MapOnly oracle = with_normals(n, [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x + s; });
  oracle.sample = [draw = oracle.sample, state = VectorXd::Zero(n).eval()](svip::Rng& rng) mutable {
    return state = 0.8 * state + 0.6 * draw(rng);
  };
  CHECK(warns(svip::solve(oracle, Set(n), sparse(5000)), "correlated"));
  const auto fit = svip::solve(oracle, Set(n), {.samples = 5000, .dependent = true, .sparse = true});
  CHECK(fit.standard_errors().mean() * std::sqrt(5000) ==
        Approx(3).epsilon(0.05 + spread_tolerance(20 * n)));  // batches lose a twentieth
}

TEST_CASE("A sparse run has threads, progress, a width, a stop and checkpoints", "[sparse]") {
  const LargeProblem p = large_problem(Layout::simplices, 100);
  const auto solve = [&](svip::Options options) {
    options.sparse = true;
    options.streams = 2;
    return svip::solve(p.without_jacobian(), p.set, options);
  };
  const auto whole = solve({.samples = 6000});
  check_same(solve({.samples = 6000, .threads = 2}), whole);

  const ScratchFile file;
  std::atomic<bool> cancel = false;
  const auto part = solve({.samples = 6000,
                           .cancel = &cancel,
                           .progress = [&](const svip::Progress& now) { cancel = now.samples > 1000; },
                           .checkpoint = file.path});
  CHECK(part.stop_reason() == svip::StopReason::cancelled);
  CHECK(part.samples() == 4000);
  CHECK(part.interval(0).width() >= 0);
  check_same(solve({.samples = 6000, .checkpoint = file.path}), whole);
  CHECK_ERROR(svip::solve(p.without_jacobian(), p.set, {.streams = 2, .checkpoint = file.path}),
              "solve, sparse");

  const auto precise = solve({.samples = 1000000, .width = 0.03});
  CHECK(precise.stop_reason() == svip::StopReason::precision);
  CHECK(precise.samples() < 20000);
}

TEST_CASE("On the dense path, differences of a sparse F are taken together", "[sparse][heavy]") {
  const LargeProblem p = large_problem(Layout::grid, 100);
  const auto fit = svip::solve(p.without_jacobian(), p.set, {.samples = 10000});
  CHECK(fit.oracle_calls() < 6 * fit.samples());
  CHECK(relative_error(fit.standard_errors(),
                       svip::solve(p.oracle, p.set, {.samples = 10000}).standard_errors()) < 0.05);
}
