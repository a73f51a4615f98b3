// What a dense and a sparse run of solve have in common: the problem, and its streams of samples.
#pragma once

#include <svip/automatic/options.hpp>
#include <svip/geometry/polyhedron.hpp>
#include <svip/inference/released.hpp>
#include <svip/sampling/held_batch.hpp>
#include <svip/sampling/stream_position.hpp>

namespace svip::detail {

template <class T>
struct RunContext;

template <class T>
struct Problem {
  Source<T> source;
  Polyhedron<T> set;
  Vec<T> start;
  Resampling table{};       // if the samples are rows drawn from one
  bool reads_rows = false;  // whether they are a stream of rows instead
  std::int64_t fewest_held = 0;
  // Only the oracles that need this step bring it, so that other programs do not compile it.
  void (*measure_outcomes)(RunContext<T>&, Findings<T>&) = nullptr;

  Mat<T> reported{};  // the combinations of x that the user will see, in rows; if empty, x itself
  std::function<bool(const Findings<T>&)> is_spurious{};  // whether a warm-up's solution is known to be none
};

/// Thrown when a run goes wrong.
struct RunFailure {
  Status status;
  std::string message;
};

/// The problem, the options and the network must outlive it.
template <class T>
struct RunSetting {
  /// `segments` is for the held batch's models.
  SVIP_COLD RunSetting(const Problem<T>& given, const Options& chosen, const Network& network, Index segments)
      : problem(given),
        options(chosen),
        stop(options.cancel, options.seconds),
        pool(problem.source, dimension(),
             {options.seed, options.threads,
              options.streams > 0 ? options.streams : options.threads * network.ranks},
             network, stop),
        batch(pool, precision(), segments),
        positions(static_cast<std::size_t>(pool.streams())) {}

  [[nodiscard]] Index dimension() const { return problem.set.dimension(); }
  [[nodiscard]] T precision() const { return problem.source.precision; }
  [[nodiscard]] bool saves() const { return !options.checkpoint.empty(); }

  /// Whether the samples are drawn from a table whose own error counts.
  [[nodiscard]] bool counts_rows() const {
    return problem.table.rows > 0 && problem.table.target == Target::population;
  }

  StreamPosition<T>& position_of(const Stream<T>& stream) {
    return positions[static_cast<std::size_t>(stream.number())];
  }

  /// What a checkpoint, or another process, must have in common with this run.
  SVIP_COLD void transfer_identity(Archive& archive) const {
    archive.expect("the object", text(problem.source.has_loss ? "minimise" : "solve",
                                      takes_sparse_path(dimension(), options) ? ", sparse" : ""));
    archive.expect("the number of variables", std::to_string(dimension()));
    archive.expect("the set's checksum", Fingerprint<T>(problem.set).text());
    archive.expect("the scalar's digits", std::to_string(1 - std::ilogb(precision())));
    archive.expect("the seed", std::to_string(options.seed));
    archive.expect("the number of streams", std::to_string(pool.streams()));
    archive.expect("Options::warm_up", std::to_string(options.warm_up));
    archive.expect("Options::dependent", options.dependent ? "true" : "false");
    archive.expect("the Jacobian", problem.source.has_jacobian ? "given" : "not given");
    // Version 1 had no tags, so its files take the first that they meet.
    if (archive.version() > 1) archive.expect("Options::tag", options.tag);
  }

  SVIP_COLD void require_same_on_all_ranks() const {
    const Network& network = pool.network();
    if (network.ranks == 1) return;
    Archive own;
    transfer_identity(own);
    own(std::int64_t{options.samples}, double{options.width}, double{options.level},
        std::int64_t{options.stage}, saves(), Vec<T>(problem.start));
    for (const std::string& theirs : network.exchange(own.bytes()))
      if (theirs != own.bytes())
        fail<SharedFailure>("every rank must pass the same set, options and start point");
  }

  /// Runs `work` to its findings. However that ends, its finished work is saved, and no process returns
  /// unless all do.
  template <class Checkpoint>
  SVIP_COLD Findings<T> guarded(Checkpoint& checkpoint, const std::function<Findings<T>()>& work) {
    try {
      require_same_on_all_ranks();
      Findings<T> found = released(work(), problem.set, precision());
      checkpoint.close();
      if (!checkpoint.error().empty()) found.warnings.push_back(checkpoint.error());
      found.oracle_calls = pool.calls();
      found.names = options.names;
      pool.network().exchange("");
      return found;
    } catch (...) {
      const std::exception_ptr error = pool.network().share(std::current_exception());
      checkpoint.rescue();
      std::rethrow_exception(error);
    }
  }

  const Problem<T>& problem;
  const Options& options;
  StopToken stop;
  StreamPool<T> pool;
  HeldBatch<T> batch;
  std::vector<StreamPosition<T>> positions;  // by stream. Each process keeps those of its own up to date
};

/// The failure at a sample that is not finite or, for zero, at an overflow after `drawn` samples.
SVIP_COLD inline RunFailure failure_at(std::int64_t sample, std::int64_t drawn) {
  return {
      sample > 0 ? Status::non_finite_sample : Status::diverged,
      text("stopped at step ", sample > 0 ? sample : drawn,
           sample > 0 ? ": F or its Jacobian is not finite" : ": the sums of F overflowed",
           ". Check the oracle and its data, and that F is defined on the whole set, or give a better start "
           "point.")};
}

SVIP_COLD inline RunFailure not_finite_nearby(std::int64_t drawn) {
  return {
      Status::non_finite_sample,
      text("stopped after ", drawn,
           " samples: F is not finite on one of them at a point of the set beside the "
           "estimate, where it was differenced. Check the oracle, and that F is defined on the whole set.")};
}

inline RunFailure stopped_in_warm_up() {
  return {Status::stopped,
          "the run was stopped during its warm-up, before it had a solution. Allow more time, or lower "
          "Options::warm_up."};
}

inline constexpr const char* bend_warning =
    "F is far from linear within the intervals: it bends, is flat or has a kink there. Intervals allow for "
    "that, but standard errors do not.";
inline constexpr const char* wrong_jacobian_warning =
    "the oracle's Jacobian does not predict how F changes, so it was not used. That is expected if F has "
    "jumps; otherwise try check_jacobian.";
inline constexpr const char* unchecked_answer = "none, since the run was stopped; resume it to have one";
inline constexpr const char* width_not_reached =
    "the budget ended before every interval was as narrow as asked.";

}  // namespace svip::detail
