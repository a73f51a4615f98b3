// Options::calls, and Options::seconds with a slow oracle.
#include <thread>

#include "support/checks.hpp"
#include "support/generated.hpp"
#include "support/published.hpp"
#include "support/queue_network.hpp"
#include "support/scratch_file.hpp"
#include "support/simulators.hpp"
#include "support/staircases.hpp"

using namespace test;

namespace {

/// The number in "about N calls".
std::int64_t calls_asked_for(const std::string& message) {
  const std::size_t about = message.rfind("about ");
  REQUIRE(about != std::string::npos);
  return std::stoll(message.substr(about + 6));
}

MapOnly dice(Index n) {
  return {[=](svip::Rng& rng) -> VectorXd {
            return VectorXd::NullaryExpr(n, [&] { return std::floor(rng.uniform(0, 6)); });
          },
          stock_levels(n).oracle.map};
}

/// Poisson demands of about that mean.
Shop busy_shop(Index n, double mean) {
  return {VectorXd::LinSpaced(n, mean, 1.2 * mean), VectorXd::Ones(n), VectorXd::LinSpaced(n, 0.3, 0.45),
          VectorXd::Ones(n)};
}

Study study_of(const Shop& shop) {
  return make_study("shop", shop, shop.set(inf), shop.solution(inf).first, 1000);
}

}  // namespace

TEST_CASE("No method, number of streams or budget takes more calls than allowed", "[simulators][heavy]") {
  const auto oracle = GENERATE(supply_curves(3).oracle, stock_levels(3).oracle, dice(3));
  const std::int64_t calls = GENERATE(1, 7, 100, 900, 6000, 40000);
  const bool sparse = GENERATE(false, true);
  const Index streams = GENERATE(1, 3);
  CAPTURE(calls, sparse, streams);
  const CountedMap counted{oracle};
  const auto fit =
      svip::solve(counted, Set(3),
                  {.threads = streams > 1 ? 2 : 1, .streams = streams, .sparse = sparse, .calls = calls});
  CHECK(*counted.calls == fit.oracle_calls());
  CHECK(fit.oracle_calls() <= calls);
  CHECK(fit.estimate().allFinite());
}

TEST_CASE("A loss alone keeps to the budget too", "[simulators]") {
  const std::int64_t calls = GENERATE(5, 300, 12000);
  Simulated problem = stock_levels(2);
  std::int64_t made = 0;
  problem.loss = [&made, loss = problem.loss](const VectorXd& x, const VectorXd& s) {
    return ++made, loss(x, s);
  };
  const auto fit = problem.loss_study({.calls = calls}).solve(1);
  CHECK(made == fit.oracle_calls());
  CHECK(made <= calls);
  CHECK(fit.ok() == (calls == 12000));
}

TEST_CASE("Calls alone are nearly all used, and a limit on the samples holds too", "[simulators]") {
  const Simulated problem = GENERATE(supply_curves(2), stock_levels(2));
  const auto alone = problem.study({.calls = 60000}).solve(1);
  CHECK(errors_from(alone, problem.solution) < 4);
  CHECK(alone.oracle_calls() > 54000);
  CHECK(alone.samples() > 30000);

  std::int64_t drawn = 0;
  MapOnly oracle = problem.oracle;
  oracle.sample = [&](svip::Rng& rng) { return ++drawn, problem.oracle.sample(rng); };
  const auto both = svip::solve(oracle, Set(2), {.samples = 2000, .calls = 12000});
  CHECK(errors_from(both, problem.solution) < 4);
  CHECK(drawn == 2000);
  CHECK(both.oracle_calls() <= 12000);
}

TEST_CASE("An ample budget changes nothing", "[simulators]") {
  const Simulated problem = GENERATE(supply_curves(2), stock_levels(2));
  check_identical(problem.study({.samples = 5000, .calls = 10000000}).solve(1),
                  problem.study({.samples = 5000}).solve(1));
}

TEST_CASE("Too few calls give the best point so far, and a number that is enough", "[simulators]") {
  const Simulated problem = stock_levels(2);
  const auto fit = problem.study({.calls = 150}).solve(1);
  CHECK(fit.status() == svip::Status::stopped);
  CHECK(fit.stop_reason() == svip::StopReason::budget);
  CHECK((fit.estimate() - problem.solution).norm() < 0.75 * problem.solution.norm());
  CHECK(errors_from(problem.study({.calls = calls_asked_for(fit.message())}).solve(1), problem.solution) < 4);
}

TEST_CASE("A staircase gets cutting planes on as many samples as the calls pay for", "[simulators]") {
  const auto fit = svip::solve(dice(2), Set(2), {.calls = 150000});
  REQUIRE(fit.ok());
  CHECK(mentions(fit.method(), "cutting planes"));
  CHECK(fit.interval(0, 0.9999).contains(3));
  CHECK(fit.samples() > 100);
}

TEST_CASE("Steps that the calls cannot resolve are named, with a number of calls that can", "[simulators]") {
  const auto fit = svip::solve(dice(2), Set(2), {.calls = 2000});
  const std::string advice = fit.ok() ? fit.warnings().back() : fit.message();
  CHECK(mentions(advice, "steps"));
  const auto more = svip::solve(dice(2), Set(2), {.calls = calls_asked_for(advice)});
  REQUIRE(more.ok());
  CHECK(mentions(more.method(), "cutting planes"));
}

TEST_CASE("The search for steps keeps to the samples allowed, and survives a resume", "[simulators]") {
  const Shop shop = busy_shop(2, 100);
  std::int64_t drawn = 0;
  const MapOnly oracle{[&](svip::Rng& rng) {
                         VectorXd demand;
                         return ++drawn, shop.sample(rng, demand), demand;
                       },
                       [&](const VectorXd& x, const VectorXd& s, VectorXd& out) { shop.map(x, s, out); }};
  svip::solve(oracle, shop.set(inf), {.samples = 300, .calls = 12000});
  CHECK(drawn <= 300);

  const svip::Options options{.calls = 12000};
  const auto whole = svip::solve(oracle, shop.set(inf), options);
  CHECK(warns(whole, "steps"));
  const ScratchFile file;
  std::int64_t calls = 0;
  check_identical(cut_and_resumed(oracle, shop.set(inf), options, file.path, whole.oracle_calls() / 2, calls),
                  whole);
}

TEST_CASE("A check that runs out of calls leaves open what it has not ruled out", "[simulators]") {
  // So flat beyond the solution that the check follows it for as long as it may.
  const Custom level = scalar([](double x) { return 0.1 * std::tanh(30 * x); }, nullptr);
  int unbounded = 0;
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    const auto fit = svip::solve(MapOnly{level.sample, level.map}, Set(1), {.seed = seed, .calls = 800});
    if (!fit.ok() || !mentions(fit.check(), "the calls ran out")) continue;
    CHECK(warns(fit, "the budget ended before every interval"));
    unbounded += std::isinf(fit.interval(0, 0.9999).width()) ? 1 : 0;
  }
  CHECK(unbounded > 0);
}

TEST_CASE("Progress shows the calls", "[simulators]") {
  std::vector<std::int64_t> seen;
  const auto note = [&](const svip::Progress& now) {
    CHECK(now.call_budget == 5000);
    seen.push_back(now.calls);
  };
  const auto fit = supply_curves(2).study({.progress = note, .calls = 5000}).solve(1);
  REQUIRE(seen.size() > 2);
  CHECK(std::is_sorted(seen.begin(), seen.end()));
  CHECK(seen.front() > 0);
  CHECK(seen.back() > 4000);
  CHECK(seen.back() <= fit.oracle_calls());
}

TEST_CASE("The calls count across a resume", "[simulators]") {
  const Simulated problem = GENERATE(supply_curves(3), stock_levels(3));
  const svip::Options options{.calls = 20000};
  const auto whole = problem.study(options).solve(0);
  for (const std::int64_t cancel_at : {4000, 9000, 17000}) {
    const ScratchFile file;
    std::int64_t calls = 0;
    check_identical(cut_and_resumed(problem.oracle, Set(3), options, file.path, cancel_at, calls), whole);
    CHECK(calls <= options.calls);
  }

  const ScratchFile file;
  const CountedMap counted{problem.oracle};
  const auto first = svip::solve(counted, Set(3), {.checkpoint = file.path, .calls = 8000});
  const auto more = svip::solve(counted, Set(3), {.checkpoint = file.path, .calls = 30000});
  CHECK(*counted.calls <= 30000);
  CHECK(more.samples() > 3 * first.samples());
  CHECK(errors_from(more, problem.solution) < 4);
}

TEST_CASE("A run that is resumed many times keeps calls for its check", "[simulators]") {
  const Simulated problem = GENERATE(supply_curves(3), stock_levels(3));
  const ScratchFile file;
  std::atomic<bool> cancel = false;
  CountedMap counted{.inner = problem.oracle, .cancel = &cancel};
  const svip::Options options{.cancel = &cancel, .checkpoint = file.path, .calls = 20000};
  for (counted.cancel_at = 5000; counted.cancel_at < 16000; counted.cancel_at += 500) {
    svip::solve(counted, Set(3), options);
    cancel = false;
  }
  counted.cancel_at = 0;
  const auto fit = svip::solve(counted, Set(3), options);
  CHECK(*counted.calls <= options.calls);
  CHECK(errors_from(fit, problem.solution) < 4);
  CHECK(!mentions(fit.check(), "ran out"));
}

TEST_CASE("Two streams share the calls evenly, from the first on", "[simulators]") {
  struct Tallied : MapOnly {
    std::vector<std::int64_t>* tallies;
    std::optional<std::size_t> own{};
    void map(const VectorXd& x, const VectorXd& s, VectorXd& out) {
      if (!own) own = tallies->size(), tallies->push_back(0);
      ++(*tallies)[*own];
      MapOnly::map(x, s, out);
    }
  };
  const Simulated problem = GENERATE(supply_curves(3), stock_levels(3));
  const std::int64_t calls = GENERATE(200, 3000);
  std::vector<std::int64_t> tallies;
  svip::solve(Tallied{problem.oracle, &tallies}, Set(3), {.streams = 2, .calls = calls});
  REQUIRE(tallies.size() == 2);
  CHECK(17 * std::max(tallies[0], tallies[1]) <= 10 * (tallies[0] + tallies[1]));
}

TEST_CASE("With a time limit, a slow oracle gets few held samples", "[simulators]") {
  // However slow the machine is, 1,000 held samples could not be evaluated twice.
  std::int64_t drawn = 0;
  std::int64_t drawn_at_call = 0;
  std::int64_t calls = 0;
  const Simulated problem = supply_curves(1);
  const MapOnly slow{[&](svip::Rng& rng) { return ++drawn, problem.oracle.sample(rng); },
                     [&](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                       if (++calls <= 10) drawn_at_call = drawn;
                       std::this_thread::sleep_for(std::chrono::milliseconds(1));
                       problem.oracle.map(x, s, out);
                     }};
  const auto fit = svip::solve(slow, Set(1), {.seconds = 1.5});
  CHECK(drawn_at_call < 100);
  CHECK(fit.stop_reason() == svip::StopReason::time);
  CHECK((fit.ok() ? fit.interval(0, 0.9999).contains(problem.solution(0))
                  : mentions(fit.message(), "seconds")));
}

TEST_CASE("A loss that writes its gradient is called once for a streamed sample", "[simulators]") {
  using example::QueueNetwork;
  const auto fit =
      svip::minimise(QueueNetwork{}, QueueNetwork::set(), {.calls = 20000}, Eigen::Vector3d::Ones());
  REQUIRE(fit.ok());
  CHECK(fit.samples() > 12000);
  for (const std::string& warning : fit.warnings()) CHECK(!mentions(warning, "not the gradient"));
}

TEST_CASE("A far start, and a constant F on a simplex, are solved within a budget", "[simulators]") {
  const Simulated stock = stock_levels(1);
  const MapOnly costs{
      [](svip::Rng& rng) -> VectorXd { return gaussian(rng, 3) + Eigen::Vector3d(0, 0.02, 0.1); },
      [](const VectorXd& /*x*/, const VectorXd& s, VectorXd& out) { out = s; }};
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    const svip::Options options{.seed = seed, .calls = 30000};
    CHECK(errors_from(svip::solve(stock.oracle, Set(1), options, VectorXd::Constant(1, 5e4)),
                      stock.solution) < 4);
    const auto vertex = svip::solve(costs, Set::simplex(3), options);
    REQUIRE(vertex.ok());
    CHECK(vertex.interval(0, 0.9999).contains(1));
  }
}

TEST_CASE("A negative budget is refused", "[simulators]") {
  CHECK_THROWS_WITH(supply_curves(1).study({.calls = -1}).solve(0), Catch::Contains("Options::calls"));
}

TEST_CASE("Intervals within a budget cover, and are near the efficient ones", "[long]") {
  constexpr int runs = 600;
  const Simulated problem = GENERATE(supply_curves(4), stock_levels(4), median_fit(4));
  const auto [each, by_loss] =
      GENERATE(table<std::int64_t, bool>({{1000, false}, {1000, true}, {10000, false}}));
  const std::int64_t worth = each * problem.size();
  const Outcome outcome = check_covers(
      by_loss ? problem.loss_study({.calls = 2 * problem.size() * worth}) : problem.study({.calls = worth}),
      each > 1000 ? runs / 2 : runs);
  CAPTURE(problem.name, each, by_loss);
  CHECK(outcome.median_width < (each > 1000 ? 1.5 : problem.jumps ? 4 : 2) * problem.efficient_width(worth));
}

TEST_CASE("A high service level at a bound is solved within a budget", "[long]") {
  const Simulated problem = stock_levels(5, 0.9);
  check_covers(within_calls(make_study("0.9", problem.oracle, Set::orthant(5), problem.solution, 1), 2000),
               600);
}

TEST_CASE("Weak directions and sharp bends are not hidden by a budget", "[long]") {
  constexpr int runs = 600;
  check_covers(within_calls(hinge_classifier(1), 10000), runs);
  const Custom cubic = scalar([](double x) { return x + 300 * x * x * x; }, nullptr);
  const Study study =
      make_study("cubic", MapOnly{cubic.sample, cubic.map}, Set(1), VectorXd::Zero(1), 1, VectorXd::Ones(1));
  check_covers(within_calls(study, 10000), runs);
  // With fewer calls, a run that is still searching at the end is refused.
  const Outcome fewer = run_study(within_calls(study, 3000), runs);
  CHECK(fewer.misses(0) < most_seen(0.05, runs));
  CHECK(fewer.refused < most_seen(0.05, runs));
}

TEST_CASE("A slope that the last calls could not renew is not trusted at the estimate", "[long]") {
  constexpr int runs = 1500;
  // A cubic in three variables, whose slope doubles over two standard errors.
  const Study study = within_calls(generate(22046), 1000);
  CHECK(run_study(study, runs).misses.maxCoeff() < most_seen(0.05, runs));
}

TEST_CASE("A rare quantile within a budget is covered, or refused", "[long]") {
  constexpr int runs = 1000;
  const std::int64_t calls = GENERATE(1000, 3000, 10000);
  CAPTURE(calls);
  const Study study = within_calls(stock_levels(1, 0.99).study({}), calls);
  int missed = 0;
  int refused = 0;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const auto fit = study.solve(seed);
    refused += fit.ok() ? 0 : 1;
    if (!fit.ok()) continue;
    REQUIRE(fit.interval(0).width() > 0);
    missed += fit.interval(0).contains(study.solution(0)) ? 0 : 1;
  }
  CHECK(missed < most_seen(0.05, runs) * runs);
  if (calls == 10000) CHECK(refused < most_seen(0.05, runs) * runs);
}

TEST_CASE("On a few hundred calls an interval is honest, or there is none", "[long]") {
  constexpr int runs = 800;
  const Simulated problem = GENERATE(supply_curves(2), stock_levels(2), median_fit(2));
  const std::int64_t calls = GENERATE(100, 300, 700);
  CAPTURE(problem.name, calls);
  CHECK(run_study(problem.study({.calls = calls}), runs).misses.maxCoeff() < most_seen(0.05, runs));
}

TEST_CASE("Whole-number demand is covered within a budget, and not taken for dependent", "[long]") {
  constexpr int runs = 600;
  const double mean = GENERATE(15, 100);
  CAPTURE(mean);
  const Outcome few = run_study(within_calls(study_of(busy_shop(1, mean)), 1000), runs);
  CHECK(few.misses.maxCoeff() < most_seen(0.05, runs));
  const Outcome more = check_covers(within_calls(study_of(busy_shop(2, mean)), 5000), runs);
  for (const auto& [note, count] : more.notes)
    CHECK((!mentions(note, "the samples are corr") || count < runs / 20));
}

TEST_CASE("A few scenarios within a budget give an honest interval, or none", "[long]") {
  constexpr int runs = 600;
  svip::Rng rng(0);
  const Study study = scenario_program(rng, 2, GENERATE(4, 12), 0.05, 1000);
  const std::int64_t each = GENERATE(1000, 5000);
  CAPTURE(study.name, each);
  CHECK(run_study(within_calls(study, each), runs).misses.maxCoeff() < most_seen(0.05, runs));
}
