// Long runs of solve: progress, stopping, threads and resuming.
#include <atomic>
#include <fstream>
#include <thread>

#include "support/checks.hpp"
#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"
#include "support/scratch_file.hpp"

using namespace test;
using example::CournotGame;
using svip::StopReason;

namespace {

void check_identical(const svip::Result<double>& a, const svip::Result<double>& b) {
  CHECK(a.estimate() == b.estimate());
  CHECK(a.covariance() == b.covariance());
  CHECK(a.samples() == b.samples());
  CHECK(a.oracle_calls() == b.oracle_calls());
}

/// Cancels each attempt after its first stage, until one finishes.
template <class O>
void check_resumes(const O& oracle, const Set& set, svip::Options options) {
  const auto whole = svip::solve(oracle, set, options);
  const ScratchFile file;
  options.checkpoint = file.path;
  std::atomic<bool> cancel;
  options.cancel = &cancel;
  for (int attempts = 1; attempts < 20; ++attempts) {
    cancel = false;
    options.progress = [&, reports = 0](const svip::Progress& /*now*/) mutable { cancel = ++reports > 1; };
    const auto part = svip::solve(oracle, set, options);
    if (part.stop_reason() == StopReason::cancelled) continue;
    CHECK(attempts > 1);
    check_identical(part, whole);
    check_identical(svip::solve(oracle, set, options), whole);
    return;
  }
  FAIL("the run never finished");
}

}  // namespace

TEST_CASE("Progress is reported, and does not change the result", "[solve]") {
  std::vector<svip::Progress> reports;
  svip::Options options{.samples = 6000, .stage = 1500};
  const auto quiet = svip::solve(CournotGame{}, CournotGame::set(), options);
  options.progress = [&](const svip::Progress& now) { reports.push_back(now); };
  check_identical(svip::solve(CournotGame{}, CournotGame::set(), options), quiet);
  REQUIRE(reports.size() == 5);
  CHECK(reports[2].samples == 3500);
  CHECK(reports.back().estimate == quiet.estimate());
  CHECK(reports.back().widths(4) == quiet.interval(4).width());
  CHECK(reports.front().widths(4) > 2 * reports.back().widths(4));
}

TEST_CASE("A stopped run returns what it has", "[solve]") {
  std::atomic<bool> cancel = false;
  Custom oracle = scalar([](double x) { return x - 1; }, [](double) { return 1.0; });
  const auto plain = oracle.sample;
  const auto stop_at = [&](int count, const std::function<void()>& stop) {
    oracle.sample = [&plain, count, stop](svip::Rng& rng) mutable {
      if (--count == 0) stop();
      return plain(rng);
    };
  };
  stop_at(3000, [&] { cancel = true; });
  const auto fit = svip::solve(oracle, Set(1), {.samples = 1000000, .cancel = &cancel});
  CHECK(fit.stop_reason() == StopReason::cancelled);
  CHECK((fit.samples() >= 3000 && fit.samples() < 3256));
  CHECK(errors_from(fit, VectorXd::Ones(1)) < 4);
  const auto early = svip::solve(oracle, Set(1), {.cancel = &cancel});
  CHECK(early.status() == svip::Status::stopped);
  CHECK_ERROR(early.interval(0), "warm-up");

  stop_at(1, [] { std::this_thread::sleep_for(std::chrono::milliseconds(2)); });
  CHECK(svip::solve(oracle, Set(1), {.samples = 1000000000000, .seconds = 0.001}).stop_reason() ==
        StopReason::time);
}

TEST_CASE("The result depends on the streams, not on the threads", "[threads]") {
  const auto run = [](const auto& oracle, const Set& set, Index threads, Index streams) {
    return svip::solve(oracle, set, {.samples = 3001, .threads = threads, .streams = streams});
  };
  const auto three = run(CournotGame{}, CournotGame::set(), 1, 3);
  check_identical(run(CournotGame{}, CournotGame::set(), 2, 3), three);
  check_identical(run(CournotGame{}, CournotGame::set(), 3, 0), three);
  CHECK(three.samples() == 3001);
  CHECK(errors_from(three, cournot_solution()) < 4);
  CHECK(three.estimate() != run(CournotGame{}, CournotGame::set(), 2, 0).estimate());
  check_identical(run(example::Newsvendor{}, Set::orthant(2), 2, 2),
                  run(example::Newsvendor{}, Set::orthant(2), 1, 2));
}

TEST_CASE("Merged streams cover", "[long]") {
  check_nominal(solve_coverage(CournotGame{}, CournotGame::set(), cournot_solution(),
                               {.samples = 3000, .streams = 50}, 400),
                400);
}

TEST_CASE("A worker's exception reaches the caller, and so does a repeated stream", "[threads]") {
  Custom oracle = scalar([](double x) { return x; }, [](double) { return 1.0; });
  const auto plain = oracle.sample;
  const svip::Rng second(0, 1);
  oracle.sample = [&, left = -1](svip::Rng& rng) mutable {
    if (rng == second) left = 900;
    if (left > 0 && --left == 0) throw std::domain_error("the simulator broke");
    return plain(rng);
  };
  CHECK_THROWS_AS(svip::solve(oracle, Set(1), {.threads = 2}), std::domain_error);
  oracle.sample = [&, own = svip::Rng(5)](svip::Rng& /*ignored*/) mutable { return plain(own); };
  CHECK_ERROR(svip::solve(oracle, Set(1), {.threads = 2}), "same samples");
  CHECK_ERROR(svip::solve(oracle, Set(1), {.threads = 0}), "threads");
}

TEST_CASE("Replications run on threads, in order", "[threads]") {
  const auto study = [](std::uint64_t seed) { return svip::Rng(seed).uniform(); };
  const std::vector<double> draws = svip::replicate(100, 3, study);
  CHECK(draws == svip::replicate(100, 1, study));
  CHECK(draws[41] == study(41));
  CHECK_ERROR(
      svip::replicate(100, 3, [](std::uint64_t i) { return i == 50 ? throw std::range_error("fifty") : i; }),
      "fifty");
}

TEST_CASE("A resumed solve is bit-identical to an uninterrupted one", "[solve]") {
  const ActiveProblem active;
  check_resumes(CournotGame{}, CournotGame::set(), {.samples = 5000, .threads = 2});
  check_resumes(without_jacobian(CournotGame{}), CournotGame::set(), {.samples = 100000, .width = 2});
  check_resumes(example::Newsvendor{}, Set::orthant(2), {.samples = 5000});
  check_resumes(WholeUnits(100), Set::orthant(2), {.samples = 5000});
  check_resumes(Autoregressive{active.oracle}, active.set, {.samples = 5000, .dependent = true});
}

TEST_CASE("solve refuses another run's checkpoint, and leaves it alone", "[solve]") {
  const ScratchFile file;
  const auto run = [&](const CournotGame& game, const Set& set, svip::Options options) {
    options.checkpoint = file.path;
    return svip::solve(game, set, options);
  };
  run({}, CournotGame::set(), {.samples = 1500});
  const std::string saved = file.read();
  CournotGame dearer;
  dearer.mean_costs(0) = 11;
  CHECK_ERROR(run(dearer, CournotGame::set(), {}), "the oracle gives other values");
  CHECK_ERROR(run({}, Set::orthant(5), {}), "the set's checksum");
  CHECK_ERROR(run({}, CournotGame::set(), {.seed = 3}), "the seed is 0 there and 3 here");
  CHECK_ERROR(run({}, CournotGame::set(), {.threads = 2}), "streams");
  CHECK(file.read() == saved);
  CHECK(run({}, CournotGame::set(), {.samples = 2500}).samples() == 2500);
  CHECK_ERROR(svip::solve(CournotGame{}, CournotGame::set(), {.checkpoint = file.path + "/none/file"}),
              "cannot");
}

TEST_CASE("A version-1 checkpoint of solve resumes", "[solve]") {
  const ScratchFile file;
  std::filesystem::copy_file(SVIP_FIXTURES "/solve-v1.svip", file.path);
  std::int64_t first = 0;
  const auto note_first = [&](const svip::Progress& now) { first = first == 0 ? now.samples : first; };
  const auto resumed =
      svip::solve(CournotGame{}, CournotGame::set(),
                  {.samples = 8000, .seed = 7, .progress = note_first, .checkpoint = file.path});
  const auto whole = svip::solve(CournotGame{}, CournotGame::set(), {.samples = 8000, .seed = 7});
  CHECK(first == 4000);
  CHECK(errors_from(resumed, whole.estimate()) < 1e-3);
  CHECK(relative_error(resumed.covariance(), whole.covariance()) < 1e-3);
}
