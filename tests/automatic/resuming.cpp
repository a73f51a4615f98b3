// Checkpoints of solve: runs that are cut short lose nothing, and never reuse or skip data.
#include <atomic>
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

/// Any oracle, with a hook before each of its maps.
template <class O>
struct Hooked : O {
  std::function<void()> hook;
  void map(const typename O::Vector& x, const typename O::Sample& s, typename O::Vector& out) const {
    hook();
    O::map(x, s, out);
  }
};

/// Breaks each attempt off at a later oracle call, by cancelling and by throwing in turn, until one finishes.
template <class O>
void check_resumes(const O& oracle, const Set& set, svip::Options options) {
  std::atomic<bool> cancel = false;
  std::atomic<std::int64_t> left = -1;
  int attempt = 0;
  const Hooked<O> hooked{oracle, [&] {
                           if (--left != 0) return;
                           if (attempt % 2 == 1) throw std::domain_error("the simulator broke");
                           cancel = true;
                         }};
  const auto whole = svip::solve(hooked, set, options);
  const ScratchFile file;
  options.checkpoint = file.path;
  options.cancel = &cancel;
  options.checkpoint_seconds = 1e9;
  options.progress = [&](const svip::Progress& now) {
    if (left < 0 && !now.warming_up) left = 700 + attempt * attempt * whole.oracle_calls() / 300;
  };
  for (; attempt < 40; ++attempt) {
    cancel = false;
    left = -1;
    std::optional<svip::Result<double>> part;
    const std::string error = error_of([&] { part = svip::solve(hooked, set, options); });
    if (!part) REQUIRE(error == "the simulator broke");
    if (!part || part->stop_reason() == StopReason::cancelled) continue;
    CHECK(attempt > 2);
    check_identical(*part, whole);
    options.progress = {};
    left = -1;
    cancel = false;
    check_identical(svip::solve(hooked, set, options), whole);
    return;
  }
  FAIL("the run never finished");
}

/// The mean of whatever `draw` gives.
MapOnly mean_of(const std::function<double(svip::Rng&)>& draw) {
  return {[=](svip::Rng& rng) { return VectorXd::Constant(1, draw(rng)); },
          [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = x - s; }};
}

/// Reads `size` numbers through a pointer, and adds jitter from the generator if asked.
MapOnly reader(Index* next, Index size, double jitter = 0, Index changed_from = -1) {
  return mean_of([=](svip::Rng& rng) {
    if (*next == size) throw svip::EndOfData();
    const double change = changed_from >= 0 && *next >= changed_from ? 1 : 0;
    return svip::Rng(static_cast<std::uint64_t>((*next)++)).normal() + change +
           (jitter > 0 ? jitter * rng.normal() : 0);
  });
}

}  // namespace

TEST_CASE("A solve that is cancelled or throws anywhere resumes bit-identically", "[solve]") {
  const ActiveProblem active;
  check_resumes(CournotGame{}, CournotGame::set(), {.samples = 9000, .threads = 2});
  check_resumes(without_jacobian(CournotGame{}), CournotGame::set(), {.samples = 100000, .width = 1.5});
  check_resumes(example::Newsvendor{}, Set::orthant(2), {.samples = 5000});
  check_resumes(WholeUnits(100), Set::orthant(2), {.samples = 5000});
  check_resumes(Autoregressive{active.oracle}, active.set, {.samples = 9000, .dependent = true});
}

TEST_CASE("Every call with a time limit makes progress, and draws little twice", "[solve]") {
  std::int64_t draws = 0;
  const auto oracle =
      svip::make_oracle<VectorXd>([&](svip::Rng& rng) { return ++draws, rng.normal(); },
                                  [](const VectorXd& x, double s, VectorXd& out) { out(0) = x(0) - s; });
  const ScratchFile file;
  svip::Options options{.samples = 1500, .warm_up = 100, .seconds = 1e-9, .checkpoint = file.path};
  std::int64_t calls = 0;
  for (std::int64_t samples = 0; samples < options.samples; ++calls) {
    REQUIRE(calls < 100);
    const std::string before = calls > 0 ? file.read() : "";
    samples = svip::solve(oracle, Set(1), options).samples();
    REQUIRE(file.read() != before);
  }
  CHECK(calls > 10);
  CHECK(draws < 1500 + calls * 210);  // the warm-up, a few witnesses and at most one unfinished block a call
  options.seconds = 0;
  check_identical(svip::solve(oracle, Set(1), options),
                  svip::solve(oracle, Set(1), {.samples = 1500, .warm_up = 100}));
}

TEST_CASE("An exception from the oracle or a callback first saves the finished work", "[solve]") {
  const ScratchFile file;
  int left = 7000;
  const MapOnly oracle =
      mean_of([&](svip::Rng& rng) { return --left == 0 ? throw std::range_error("broke") : rng.normal(); });
  svip::Options options{.checkpoint = file.path, .checkpoint_seconds = 1e9};
  const auto saved_samples = [&] {
    const std::atomic<bool> at_once = true;
    return svip::solve(oracle, Set(1), {.cancel = &at_once, .checkpoint = file.path}).samples();
  };
  CHECK_THROWS_AS(svip::solve(oracle, Set(1), options), std::range_error);
  CHECK(saved_samples() > 7000 - 256);
  options.progress = [](const svip::Progress& now) {
    if (now.samples == 10000) throw std::range_error("broke");
  };
  CHECK_THROWS_AS(svip::solve(oracle, Set(1), options), std::range_error);
  CHECK(saved_samples() == 10000);
}

TEST_CASE("A const sample that reads data resumes where it was, or is refused", "[solve]") {
  const double jitter = GENERATE(0.0, 0.1);
  const ScratchFile file;
  const auto run = [&](std::int64_t samples, const std::string& path, Index size = 9000,
                       Index changed_from = -1) {
    Index next = 0;
    return svip::solve(reader(&next, size, jitter, changed_from), Set(1),
                       {.samples = samples, .checkpoint = path});
  };
  run(4000, file.path);
  CHECK_ERROR(run(8000, file.path, 3000), "the data end after 3000");
  CHECK_ERROR(run(8000, file.path, 9000, 2000), "other values on the latest samples");
  check_identical(run(8000, file.path), run(8000, ""));
}

TEST_CASE("Data that end give the result for what was read, and go on if they grow", "[solve]") {
  const ScratchFile file;
  for (const Index size : {3, 500, 500, 2000, 2000, 5003}) {
    CAPTURE(size);
    Index next = 0;
    const auto fit = svip::solve(reader(&next, size), Set(1), {.checkpoint = file.path});
    double sum = 0;
    for (Index i = 0; i < size; ++i) sum += svip::Rng(static_cast<std::uint64_t>(i)).normal();
    CHECK(fit.samples() == size);
    CHECK(fit.status() == (size == 3 ? svip::Status::too_few_samples : svip::Status::ok));
    if (fit.ok()) CHECK(fit.estimate()(0) == Approx(sum / static_cast<double>(size)).margin(1e-8));
  }
  // One stream ends within the warm-up, and the other goes on alone.
  const MapOnly uneven = mean_of([left = 0, second = svip::Rng(0, 1), begun = false](svip::Rng& rng) mutable {
    if (!std::exchange(begun, true)) left = rng == second ? 7000 : 300;
    return left-- > 0 ? rng.normal() : throw svip::EndOfData();
  });
  CHECK(svip::solve(uneven, Set(1), {.streams = 2}).samples() == 7300);
  CHECK(svip::solve(uneven, Set(1), {.samples = 5001, .streams = 2}).samples() == 5001);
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
  CHECK_ERROR(run({}, CournotGame::set(), {.tag = "v\x1b"}), "tag is not set there and v? here");
  CHECK(file.read() == saved);
  CHECK(run({}, CournotGame::set(), {.samples = 2500}).samples() == 2500);
}

TEST_CASE("A bad path is refused by its cause before any work", "[solve]") {
  const ScratchFile file;
  int draws = 0;
  const auto run = [&](const std::string& path) {
    svip::solve(mean_of([&](svip::Rng& rng) { return ++draws, rng.normal(); }), Set(1), {.checkpoint = path});
  };
  CHECK_ERROR(run(file.path + "/run"), "its folder does not exist");
  std::filesystem::create_directory(file.path);
  CHECK_ERROR(run(file.path), "it is a folder");
  CHECK(draws == 0);
}

TEST_CASE("A run does not overwrite what another has saved meanwhile", "[solve]") {
  const ScratchFile file;
  const MapOnly oracle = mean_of([](svip::Rng& rng) { return rng.normal(); });
  std::string theirs;
  const auto intrude = [&](const svip::Progress& now) {
    if (now.samples != 2000) return;
    svip::save(file.path, svip::Rng(1));
    theirs = file.read();
  };
  const auto fit = svip::solve(oracle, Set(1), {.progress = intrude, .checkpoint = file.path});
  CHECK(fit.ok());
  CHECK(warns(fit, "another run"));
  CHECK(file.read() == theirs);
}

TEST_CASE("Writers of one path take turns", "[threads]") {
  const ScratchFile file;
  const auto lengths = svip::replicate(40, 3, [&](std::uint64_t i) {
    svip::save(file.path, std::string(1000 * (i + 1), 'x'));
    std::string read;
    svip::load(file.path, read);
    return read.size();
  });
  for (const std::size_t length : lengths) CHECK(length % 1000 == 0);
  CHECK_FALSE(std::filesystem::exists(file.path + ".partial"));
}
