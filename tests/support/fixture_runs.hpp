// The runs whose checkpoints, written by releases, are in tests/fixtures. Neither they nor the files may
// change.
#pragma once

#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"
#include "support/large.hpp"
#include "support/programs.hpp"
#include "support/staircases.hpp"

namespace test {

struct FixtureRun {
  std::string file;
  std::function<svip::Result<double>(svip::Options)> solve;  // takes the budget and the checkpoint
};

/// Each file holds the run to this many samples, unless its name says that it was cut short.
inline constexpr std::int64_t fixture_samples = 8192;

template <class O>
FixtureRun fixture_run(const char* file, O oracle, Set set, bool dependent = false, Index streams = 1) {
  return {file, [=](svip::Options options) {
            options.seed = 7;
            options.dependent = dependent;
            options.streams = streams;
            return svip::solve(oracle, set, options);
          }};
}

/// A regression on as many rows as the budget says.
inline svip::Result<double> fixture_rows(const svip::Options& options, svip::Loss loss) {
  const auto next = [rng = svip::Rng(7), left = options.samples](auto& row, double& y) mutable {
    row << rng.normal(), rng.uniform();
    y = 1 + row(0) - 2 * row(1) + rng.normal();
    return left-- > 0;
  };
  return svip::regress_stream(2, next, {.loss = loss}, options);
}

inline std::vector<FixtureRun> version_1_runs() {
  using example::CournotGame;
  const ActiveProblem active;
  const auto lambdas = svip::make_oracle<VectorXd>(
      [turn = 0](svip::Rng& rng) mutable { return rng.normal() + (++turn % 2 == 0 ? 0.01 : -0.01); },
      [](const VectorXd& x, double s, VectorXd& out) { out(0) = std::exp(x(0)) - 3 + s; });
  return {
      fixture_run("differences-v1.svip", without_jacobian(CournotGame{}), CournotGame::set()),
      fixture_run("jumps-v1.svip", example::Newsvendor{}, Set::orthant(2)),
      fixture_run("whole-units-v1.svip", WholeUnits(10), Set::orthant(2)),
      fixture_run("dependent-v1.svip", Autoregressive{active.oracle}, active.set, true),
      fixture_run("two-streams-v1.svip", CournotGame{}, CournotGame::set(), false, 2),
      fixture_run("lambdas-v1.svip", lambdas, Set(1)),
      {"rows-v1.svip", [](const svip::Options& o) { return fixture_rows(o, svip::Loss::least_squares); }}};
}

template <class O>
FixtureRun fixture_program(const char* file, O oracle, Set set) {
  return {file, [=](svip::Options options) {
            options.seed = 7;
            return svip::minimise(oracle, set, options);
          }};
}

inline FixtureRun on_sparse_path(const FixtureRun& run) {
  return {run.file, [solve = run.solve](svip::Options options) {
            options.sparse = true;
            return solve(options);
          }};
}

/// Those that were cut short were cancelled between 4,000 and 8,000 samples, inside a stage.
inline std::vector<FixtureRun> version_2_runs() {
  using example::CournotGame;
  const LargeProblem chain = large_problem(Layout::chain, 12);
  const Shop goods{VectorXd{{2, 5}}, VectorXd{{1, 2}}, VectorXd{{0.25, 0.6}}, VectorXd::Ones(2)};
  const Reported market{{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 2); },
                         [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                           out << std::exp(x(0)) - 3 + s(0), x(0) + x(1) + s(1);
                         }}};
  return {fixture_run("jacobian-cut-v2.svip", CournotGame{}, CournotGame::set(), false, 2),
          fixture_run("narrow-v2.svip", without_jacobian(CournotGame{}), CournotGame::set()),
          fixture_run("narrow-cut-v2.svip", without_jacobian(CournotGame{}), CournotGame::set()),
          fixture_run("wide-v2.svip", example::Newsvendor{}, Set::orthant(2)),
          fixture_run("wide-cut-v2.svip", example::Newsvendor{}, Set::orthant(2), false, 2),
          fixture_run("fine-steps-v2.svip", WholeUnits(400), Set::orthant(2)),
          fixture_run("staircase-v2.svip", goods, goods.set(inf)),
          fixture_run("staircase-cut-v2.svip", goods, goods.set(inf)),
          fixture_program("loss-staircase-v2.svip", WithoutMap<Shop>{goods}, goods.set(inf)),
          fixture_program("smooth-loss-v2.svip", exponential_fit().oracle, Set(2)),
          fixture_program("kinked-loss-cut-v2.svip", shop(1).oracle, Set::orthant(2)),
          fixture_run("outcomes-v2.svip", market, Set(2)),
          fixture_run("outcomes-cut-v2.svip", market, Set(2)),
          on_sparse_path(fixture_run("sparse-terms-v2.svip", chain.oracle, chain.set)),
          on_sparse_path(fixture_run("sparse-differences-v2.svip", chain.without_jacobian(), chain.set)),
          {"quantile-rows-v2.svip",
           [](const svip::Options& o) { return fixture_rows(o, svip::Loss::quantile); }}};
}

}  // namespace test
