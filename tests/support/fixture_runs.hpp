// The runs whose version-1 checkpoints are in tests/fixtures. Neither they nor the files may change.
#pragma once

#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"

namespace test {

struct FixtureRun {
  std::string file;
  std::function<svip::Result<double>(svip::Options)> solve;  // takes the budget and the checkpoint
};

/// Each file holds the run to this many samples.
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

/// Least squares on as many rows as the budget says.
inline svip::Result<double> fixture_rows(const svip::Options& options) {
  const auto next = [rng = svip::Rng(7), left = options.samples](auto& row, double& y) mutable {
    row << rng.normal(), rng.uniform();
    y = 1 + row(0) - 2 * row(1) + rng.normal();
    return left-- > 0;
  };
  return svip::regress_stream(2, next, {}, options);
}

inline std::vector<FixtureRun> fixture_runs() {
  using example::CournotGame;
  const ActiveProblem active;
  const auto lambdas = svip::make_oracle<VectorXd>(
      [turn = 0](svip::Rng& rng) mutable { return rng.normal() + (++turn % 2 == 0 ? 0.01 : -0.01); },
      [](const VectorXd& x, double s, VectorXd& out) { out(0) = std::exp(x(0)) - 3 + s; });
  return {fixture_run("differences-v1.svip", without_jacobian(CournotGame{}), CournotGame::set()),
          fixture_run("jumps-v1.svip", example::Newsvendor{}, Set::orthant(2)),
          fixture_run("whole-units-v1.svip", WholeUnits(10), Set::orthant(2)),
          fixture_run("dependent-v1.svip", Autoregressive{active.oracle}, active.set, true),
          fixture_run("two-streams-v1.svip", CournotGame{}, CournotGame::set(), false, 2),
          fixture_run("lambdas-v1.svip", lambdas, Set(1)),
          {"rows-v1.svip", fixture_rows}};
}

}  // namespace test
