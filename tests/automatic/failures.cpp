// Options::failures.
#include "support/checks.hpp"
#include "support/scratch_file.hpp"
#include "support/simulators.hpp"

using namespace test;

namespace {

/// F = x − ξ for a uniform ξ, which fails where ξ is above 1 − `chance`. The solution is the others' mean.
Custom failing(double chance) {
  return {[](svip::Rng& rng) { return VectorXd::Constant(1, rng.uniform()); },
          [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
            out(0) = s(0) > 1 - chance ? NAN : x(0) - s(0);
          },
          [=](const VectorXd& /*x*/, const VectorXd& s, MatrixXd& out) {
            out(0, 0) = s(0) > 1 - chance ? NAN : 1;
          }};
}

/// The number in the warning; zero if there is none.
std::int64_t dropped(const svip::Result<double>& fit) {
  const std::string start = "F was not finite on ";
  for (const std::string& warning : fit.warnings())
    if (warning.starts_with(start) && mentions(warning, "samples that worked"))
      return std::stoll(warning.substr(start.size()));
  return 0;
}

}  // namespace

TEST_CASE("Samples that fail are dropped and counted, up to the limit exactly", "[simulators]") {
  const Custom plain = failing(0.05);
  std::atomic<std::int64_t> failed = 0;
  Custom oracle = plain;
  oracle.sample = [&](svip::Rng& rng) {
    VectorXd sample = plain.sample(rng);
    failed += sample(0) > 0.95 ? 1 : 0;
    return sample;
  };
  const bool with_jacobian = GENERATE(false, true);
  svip::Options options{
      .samples = 6000, .streams = GENERATE(1, 3), .sparse = GENERATE(false, true), .failures = 1000};
  const auto solve = [&] {
    return with_jacobian ? svip::solve(oracle, Set(1), options)
                         : svip::solve(MapOnly{oracle.sample, oracle.map}, Set(1), options);
  };
  const auto fit = solve();
  CHECK(errors_from(fit, VectorXd::Constant(1, 0.475)) < 4);
  CHECK(fit.samples() == 6000);
  CHECK(dropped(fit) == failed);

  options.failures = dropped(fit);
  CHECK(solve().estimate() == fit.estimate());
  --options.failures;
  const auto refused = solve();
  CHECK(refused.status() == svip::Status::non_finite_sample);
  CHECK(mentions(refused.message(), "Options::failures"));
}

TEST_CASE("Without failures, allowing some changes no estimate", "[simulators]") {
  const auto fit = stock_levels(2).study({.failures = 10}).solve(0);
  CHECK(fit.estimate() == stock_levels(2).study({}).solve(0).estimate());
  CHECK(fit.warnings().empty());
}

TEST_CASE("Samples may fail at some points only", "[simulators]") {
  const Simulated problem = GENERATE(supply_curves(2), stock_levels(2));
  const MapOnly flaky{problem.oracle.sample, [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                        problem.oracle.map(x, s, out);
                        if (std::fmod(1e6 * std::abs(x.sum() + s(0)), 1.0) < 0.002) out(1) = INFINITY;
                      }};
  const svip::Options options{
      .calls = GENERATE(0, 20000),
      .failures = 500,
      .sampling = GENERATE(svip::Sampling::independent, svip::Sampling::latin_hypercube)};
  const auto whole = svip::solve(flaky, Set(2), options);
  CHECK(errors_from(whole, problem.solution) < 4);
  CHECK(dropped(whole) > 0);
  const ScratchFile file;
  std::int64_t calls = 0;
  const auto resumed =
      cut_and_resumed(flaky, Set(2), options, file.path, 4 * whole.oracle_calls() / 5, calls);
  check_identical(resumed, whole);
  CHECK(dropped(resumed) == dropped(whole));
}

TEST_CASE("Old values stand in for a few held samples that fail, but not for many", "[simulators]") {
  constexpr Index count = 16;
  const VectorXd x = VectorXd::Zero(1);
  svip::detail::StandIns<double> stand_ins;
  MatrixXd values = MatrixXd::Ones(1, count);
  stand_ins.patch(0, count, x, values);
  const Index failing = GENERATE(2, 8);
  values.setZero().leftCols(failing).setConstant(NAN);
  CHECK(stand_ins.patch(0, count, x, values) == (failing == 2));
  CHECK((failing == 2 ? values.sum() == 2 : std::isnan(values.sum())));
}

TEST_CASE("Rows that fail are left out of data that end", "[simulators]") {
  const int rows = GENERATE(200, 3000);
  int read = 0;
  double sum = 0;
  const auto fails = [&](int row) { return row % 37 == 0 || row >= rows - 2; };
  const MapOnly reader{[&](svip::Rng& /*rng*/) {
                         if (read == rows) throw svip::EndOfData();
                         const double value = svip::Rng(static_cast<std::uint64_t>(read)).normal();
                         if (fails(read++)) return VectorXd::Constant(1, NAN).eval();
                         sum += value;
                         return VectorXd::Constant(1, value).eval();
                       },
                       [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x - s; }};
  const auto fit = svip::solve(reader, Set(1), {.failures = 100});
  REQUIRE(fit.ok());
  CHECK(fit.samples() + dropped(fit) == rows);
  CHECK(fit.estimate()(0) == Approx(sum / static_cast<double>(fit.samples())).margin(1e-9));
}

TEST_CASE("A map that fails everywhere is refused, and one that leaves an entry unwritten is told so",
          "[simulators]") {
  CHECK(svip::solve(failing(1), Set(1), {.failures = 50}).status() == svip::Status::non_finite_sample);
  const MapOnly lazy{supply_curves(2).oracle.sample,
                     [](const VectorXd& x, const VectorXd& /*s*/, VectorXd& out) { out(0) = x(0); }};
  CHECK_THROWS_WITH(svip::solve(lazy, Set(2), {.failures = 50}), Catch::Contains("unwritten"));
}

TEST_CASE("Intervals cover the solution for the samples that worked", "[long]") {
  Study study = make_study("failing", failing(0.03), Set(1), VectorXd::Constant(1, 0.485), 3000);
  study.options.failures = 1000;
  check_covers(GENERATE(false, true) ? stratified(study) : study, 1000);
}
