// Run on two ranks, with any argument to allow threads.
// Exits with 0 on each if it matches two threads, and if one rank's failure reaches both.
#include <iostream>
#include <svip/mpi.hpp>

#include "support/cournot_game.hpp"
#include "support/large.hpp"
#include "support/newsvendor.hpp"
#include "support/programs.hpp"
#include "support/scratch_file.hpp"
#include "support/staircases.hpp"

namespace {

using example::CournotGame;

struct Fragile : CournotGame {
  int samples_left = -1;
  Sample sample(svip::Rng& rng) {
    if (--samples_left == 0) throw std::runtime_error("the simulator broke");
    return CournotGame::sample(rng);
  }
};

bool same(const svip::Result<double>& a, const svip::Result<double>& b) {
  return a.estimate() == b.estimate() && a.covariance() == b.covariance() &&
         a.oracle_calls() == b.oracle_calls();
}

int failures(int rank) {
  int count = 0;
  const auto check = [&](const char* what, bool passed) {
    if (!passed) std::cerr << "rank " << rank << ": failed: " << what << '\n';
    count += passed ? 0 : 1;
  };
  const auto set = CournotGame::set();
  const auto together = [&](const svip::Options& options, int samples_left = -1) {
    return svip::mpi::solve(MPI_COMM_WORLD, Fragile{{}, samples_left}, set, options);
  };
  const auto reports = [&](const char* cause, const svip::Options& options, int samples_left = -1) {
    try {
      together(options, samples_left);
    } catch (const std::runtime_error& error) {
      return std::string(error.what()).find(cause) != std::string::npos;
    }
    return false;
  };

  const auto threaded = svip::solve(Fragile{}, set, {.threads = 2});
  check("two ranks equal two threads", same(together({}), threaded));
  check("five streams",
        same(together({.threads = 2, .streams = 5}), svip::solve(Fragile{}, set, {.streams = 5})));
  const auto orthant = svip::Polyhedron<double>::orthant(2);
  check("jumps", same(svip::mpi::solve(MPI_COMM_WORLD, example::Newsvendor{}, orthant),
                      svip::solve(example::Newsvendor{}, orthant, {.threads = 2})));
  const svip::Options thrifty{.streams = 2, .calls = 3000, .sampling = svip::Sampling::latin_hypercube};
  const auto within = svip::mpi::solve(MPI_COMM_WORLD, example::Newsvendor{}, orthant, thrifty);
  check("a budget of calls", within.oracle_calls() <= thrifty.calls &&
                                 same(within, svip::solve(example::Newsvendor{}, orthant, thrifty)));
  check("too few calls", together({.calls = 20}).oracle_calls() <= 20);

  const test::KnownProgram program = test::exponential_fit();
  check("a loss and outcomes",
        svip::detail::text(svip::mpi::minimise(MPI_COMM_WORLD, program.oracle, program.set)) ==
            svip::detail::text(svip::minimise(program.oracle, program.set, {.threads = 2})));

  const test::LargeProblem large = test::large_problem(test::Layout::simplices, 100);
  check("the sparse path",
        svip::detail::text(svip::mpi::solve(MPI_COMM_WORLD, large.oracle, large.set, {.sparse = true})) ==
            svip::detail::text(svip::solve(large.oracle, large.set, {.threads = 2, .sparse = true})));
  const test::Shop shop{Eigen::Vector2d(2, 5), Eigen::Vector2d(1, 1), Eigen::Vector2d(0.32, 0.3),
                        Eigen::Vector2d(1, 1)};
  check("a staircase",
        same(svip::mpi::solve(MPI_COMM_WORLD, shop, orthant), svip::solve(shop, orthant, {.threads = 2})));

  for (const int broken : {0, 1}) {
    const std::string cause = "rank " + std::to_string(broken) + " failed: the simulator broke";
    for (const int samples : {10, 3000})
      check("an oracle's exception", reports(cause.c_str(), {}, rank == broken ? samples : -1));
  }
  check("a wrong argument", reports("rank 1 failed", {.samples = rank == 1 ? -5 : 5000}));
  check("different options", reports("the same set", {.seed = static_cast<std::uint64_t>(rank)}));
  const auto fail_last = [&](const svip::Progress& now) {
    if (rank == 1 && now.samples == now.budget) throw std::runtime_error("late");
  };
  check("an exception after the last stage", reports("late", {.progress = fail_last}));

  const test::ScratchFile file;
  std::atomic<bool> cancel = false;
  const auto cancel_one = [&](const svip::Progress& now) { cancel = rank == 1 && now.samples >= 4000; };
  const auto part = together({.cancel = &cancel, .progress = cancel_one, .checkpoint = file.path});
  check("one rank cancels both", part.stop_reason() == svip::StopReason::cancelled);
  check("resuming", same(together({.checkpoint = file.path}), threaded));
  const test::ScratchFile rescued;
  check("an exception with a checkpoint",
        reports("broke", {.checkpoint = rescued.path}, rank == 1 ? 3000 : -1));
  check("the work before it is saved",
        together({.samples = 5000, .checkpoint = rescued.path}).samples() > 5500);
  int level = 0;
  MPI_Query_thread(&level);
  check("the thread level", together({.threads = 2}).warnings().empty() == (level >= MPI_THREAD_FUNNELED));
  return count;
}

}  // namespace

int main(int argc, char** argv) try {
  int level = 0;
  MPI_Init_thread(&argc, &argv, argc > 1 ? MPI_THREAD_FUNNELED : MPI_THREAD_SINGLE, &level);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const int count = failures(rank);
  MPI_Finalize();
  return count;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return MPI_Abort(MPI_COMM_WORLD, 1);
}
