// solve and minimise across the processes of an MPI communicator. Optional: svip.hpp does not include it.
#pragma once

#include <mpi.h>

#include <svip/minimise.hpp>

namespace svip::detail {

/// The problem is made inside, so that an error in one rank's arguments reaches all.
template <class T, class MakeProblem>
Findings<T> run_on_ranks(MPI_Comm communicator, const Options& options, MakeProblem make_problem) {
  const auto check = [](int code) {
    if (code != MPI_SUCCESS) fail<SharedFailure>("an MPI call failed with code ", code);
  };
  int running = 0;
  check(MPI_Initialized(&running));
  if (running == 0) fail<std::logic_error>("call MPI_Init before svip::mpi");
  int level = 0;
  int on_main_thread = 0;
  check(MPI_Query_thread(&level));
  check(MPI_Is_thread_main(&on_main_thread));
  if (on_main_thread == 0 && level < MPI_THREAD_SERIALIZED)
    fail<std::logic_error>(
        "call svip::mpi on the thread that started MPI, or start it with MPI_THREAD_SERIALIZED");
  int rank = 0;
  int ranks = 0;
  check(MPI_Comm_rank(communicator, &rank));
  check(MPI_Comm_size(communicator, &ranks));
  const auto exchange = [&](const std::string& own) {
    const std::uint64_t size = own.size();
    std::vector<std::uint64_t> sizes(static_cast<std::size_t>(ranks));
    check(MPI_Allgather(&size, 1, MPI_UINT64_T, sizes.data(), 1, MPI_UINT64_T, communicator));
    std::vector<std::string> all;
    for (int sender = 0; const std::uint64_t length : sizes) {
      if (length > 0x7fffffffU)
        fail<SharedFailure>("a rank's message exceeds 2 GiB; use fewer streams a rank");
      all.push_back(sender == rank ? own : std::string(length, '\0'));
      check(MPI_Bcast(all.back().data(), static_cast<int>(length), MPI_BYTE, sender++, communicator));
    }
    return all;
  };
  const Network network{rank, ranks, exchange};
  try {
    // Without threads of its own, the process runs the same streams in turn.
    Options allowed = options;
    const bool serial = level < MPI_THREAD_FUNNELED && options.threads > 1;
    if (serial) {
      check_options(options);
      allowed.streams = options.streams > 0 ? options.streams : options.threads * ranks;
      allowed.threads = 1;
    }
    auto found = run_problem(make_problem(), allowed, network);
    if (serial)
      found.warnings.emplace_back(
          "MPI was started without support for threads, so this rank used one. Start it with MPI_Init_thread "
          "and MPI_THREAD_FUNNELED.");
    return found;
  } catch (...) {
    std::rethrow_exception(network.share(std::current_exception()));
  }
}

}  // namespace svip::detail

namespace svip::mpi {

/// svip::solve, with Options::streams shared among the ranks, each of which runs Options::threads of them at
/// a time. Every rank must call it with the same problem, and gets the result that one process would get
/// with as many streams. If any rank throws, all throw a std::runtime_error that names it and the cause.
/// Only the calling thread uses MPI, and only rank 0 reads and writes the checkpoint. Several threads need
/// MPI_THREAD_FUNNELED; without it a rank uses one, and warns.
template <SamplingOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
Result<typename O::Vector::Scalar> solve(MPI_Comm communicator, O oracle, const Polyhedron<T>& set,
                                         const Options& options = {}, const X& start = X()) {
  using Scalar = typename O::Vector::Scalar;
  return Result<Scalar>(detail::run_on_ranks<detail::Wide<Scalar>>(communicator, options, [&] {
    return detail::problem_of<detail::is_copyable<O>()>(oracle, set, start);
  }));
}

/// svip::minimise, in the same way.
template <LossOracle O, std::floating_point T, DenseExpression X = Eigen::VectorX<T>>
Result<typename O::Vector::Scalar> minimise(MPI_Comm communicator, O oracle, const Polyhedron<T>& set,
                                            const Options& options = {}, const X& start = X()) {
  using Scalar = typename O::Vector::Scalar;
  return Result<Scalar>(detail::run_on_ranks<detail::Wide<Scalar>>(communicator, options, [&] {
    return detail::program_of<detail::is_copyable<O>()>(oracle, set, start);
  }));
}

}  // namespace svip::mpi
