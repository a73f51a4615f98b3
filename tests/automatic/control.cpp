// Long runs of solve: progress, stopping, threads and resuming.
#include <atomic>
#include <thread>

#include "support/checks.hpp"
#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"

using namespace test;
using example::CournotGame;
using svip::StopReason;

TEST_CASE("Progress is reported, and does not change the result", "[solve]") {
  std::vector<svip::Progress> reports;
  svip::Options options{.samples = 6000, .stage = 1500};
  const auto quiet = svip::solve(CournotGame{}, CournotGame::set(), options);
  options.progress = [&](const svip::Progress& now) {
    if (!now.warming_up) reports.push_back(now);
  };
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

TEST_CASE("A worker's exception reaches the caller", "[threads]") {
  Custom oracle = scalar([](double x) { return x; }, [](double) { return 1.0; });
  const auto plain = oracle.sample;
  const svip::Rng second(0, 1);
  oracle.sample = [&, left = -1](svip::Rng& rng) mutable {
    if (rng == second) left = 900;
    if (left > 0 && --left == 0) throw std::domain_error("the simulator broke");
    return plain(rng);
  };
  CHECK_THROWS_AS(svip::solve(oracle, Set(1), {.threads = 2}), std::domain_error);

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

TEST_CASE("A slow oracle is stopped within a few calls, and reports its warm-up", "[solve]") {
  std::atomic<bool> cancel = false;
  int calls = 0;
  int warm_up_reports = 0;
  Custom oracle = scalar([](double x) { return x - 1; }, [](double) { return 1.0; });
  oracle.map = [&, plain = oracle.map](const VectorXd& x, const VectorXd& s, VectorXd& out) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
    if (++calls == 20) cancel = true;
    plain(x, s, out);
  };
  const auto count = [&](const svip::Progress& now) { warm_up_reports += now.warming_up ? 1 : 0; };
  CHECK(svip::solve(oracle, Set(1), {.cancel = &cancel, .progress = count}).status() ==
        svip::Status::stopped);
  CHECK(calls <= 20 + 6);  // a twentieth of a second, and one more; a busy machine only lowers it
  CHECK(warm_up_reports > 0);
}

TEST_CASE("A fast oracle is stopped within two blocks, wherever the run is", "[solve]") {
  std::atomic<bool> cancel;
  std::int64_t calls = 0;
  std::int64_t cancel_at = -1;
  const MapOnly oracle{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 3); },
                       [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         if (++calls == cancel_at) cancel = true;
                         out = x + x.cwiseProduct(x.cwiseAbs2()) - s;
                       }};
  const std::int64_t total = svip::solve(oracle, Set(3), {.samples = 4000}).oracle_calls();
  for (cancel_at = 1; cancel_at < total; cancel_at += total / 23) {
    CAPTURE(cancel_at);
    calls = 0;
    cancel = false;
    svip::solve(oracle, Set(3), {.samples = 4000, .cancel = &cancel});
    CHECK(calls - cancel_at <= 512);
  }
}

TEST_CASE("The samples in memory follow the warm-up, whatever the streams", "[solve]") {
  const auto token = std::make_shared<int>();
  long most = 0;
  const auto oracle = svip::make_oracle<VectorXd>(
      [&](svip::Rng& rng) {
        most = std::max(most, token.use_count());
        return std::pair(token, rng.normal());
      },
      [](const VectorXd& x, const auto& s, VectorXd& out) { out(0) = x(0) - s.second; });
  for (const Index streams : {1, 16, 200}) {
    REQUIRE(svip::solve(oracle, Set(1), {.samples = 20000, .warm_up = 50, .streams = streams}).ok());
    CHECK(most <= 2 * 50 + 16);
  }
}
