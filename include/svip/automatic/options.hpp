// The settings of solve, and what it reports on the way.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>
#include <svip/core/parallel.hpp>
#include <svip/inference/evidence.hpp>

namespace svip {

/// How solve draws its samples.
enum class Sampling {
  independent,      ///< Each on its own.
  latin_hypercube,  ///< In blocks, over which each draw from the Rng is spread evenly.
};

/// The state of a run of solve after one of its stages, or during a long warm-up.
struct Progress {
  std::int64_t samples;      ///< How many samples were drawn so far.
  std::int64_t budget;       ///< Options::samples.
  double seconds;            ///< The time since solve was called.
  Eigen::VectorXd estimate;  ///< The present estimate.
  Eigen::VectorXd widths;    ///< Of each coordinate's interval at Options::level; infinite if it has none.
  bool warming_up = false;   ///< If so, the estimate is only the search's present point.
  std::int64_t calls = 0;    ///< Of the oracle so far, as Result::oracle_calls counts them.
  std::int64_t call_budget = 0;  ///< Options::calls.
};

/// The settings of solve.
struct Options {
  std::int64_t samples = 10000;  ///< The budget: how many samples may be drawn.
  std::uint64_t seed = 0;        ///< Seeds the Rng that the oracle draws from.
  double width = 0;          ///< If positive, stop once every coordinate's interval is narrower than this.
  double level = 0.95;       ///< The level of the intervals and the gap that stop a run.
  std::int64_t warm_up = 0;  ///< How many samples to hold in memory at first. Zero takes max(1000, 10 n).
  bool dependent = false;    ///< Whether successive samples may be correlated, as in a Markov chain.
  Index threads = 1;         ///< How many threads to use, at most 1,024. Each stream has its own oracle.
  Index streams = 0;         ///< The result depends on this, not on the threads. Zero takes one a thread.
  double seconds = 0;        ///< If positive, stop after about this long.
  const std::atomic<bool>* cancel = nullptr;        ///< Stop soon after this turns true.
  std::function<void(const Progress&)> progress{};  ///< Called as the run goes, on the calling thread.
  std::int64_t stage = 0;          ///< If positive, the most samples between reports and chances to save.
  std::string checkpoint{};        ///< A file to save to as the run goes, and to resume from if it exists.
  double checkpoint_seconds = 10;  ///< The least time between saves. A run also saves when it ends.
  std::string tag{};    ///< Your name for the oracle and its data. A checkpoint resumes only under its own.
  bool sparse = false;  ///< Insist on sparse algebra, as above 5,000 variables. There is then no covariance()
                        ///< or region().
  Names names{};        ///< Of the variables, outcomes and constraints.
  double gap = 0;       ///< For minimise: if positive, stop once Result::gap at `level` is under this.
  /// If positive, the most calls of the oracle. The default of `samples` is then no limit.
  std::int64_t calls = 0;
  std::int64_t failures = 0;                  ///< How many samples on which F is not finite may be dropped.
  Sampling sampling = Sampling::independent;  ///< A Latin hypercube often gives far narrower intervals.
};

namespace detail {

inline bool takes_sparse_path(Index n, const Options& options) {
  return options.sparse || n > max_dense_dimension;
}

inline std::int64_t most_samples(const Options& options) {
  return options.calls > 0 && options.samples == Options().samples
             ? (std::max)(options.calls, options.samples)
             : options.samples;
}

inline void check_options(const Options& options) {
  const auto at_least_zero = [](const char* name, auto value) {
    if (!(value >= 0)) fail("Options::", name, " must be at least 0, but is ", value);
  };
  at_least_zero("samples", options.samples);
  at_least_zero("calls", options.calls);
  at_least_zero("failures", options.failures);
  at_least_zero("warm_up", options.warm_up);
  at_least_zero("stage", options.stage);
  at_least_zero("width", options.width);
  at_least_zero("gap", options.gap);
  at_least_zero("seconds", options.seconds);
  at_least_zero("checkpoint_seconds", options.checkpoint_seconds);
  if (options.dependent && options.sampling == Sampling::latin_hypercube)
    fail(
        "Sampling::latin_hypercube cannot be used with Options::dependent: it ties the draws of successive "
        "samples together, which would change the law of a chain");
  require_level(options.level);
  require_threads(options.threads, "Options::threads");
  if (options.streams != 0) require_threads(options.streams, "Options::streams");
}

}  // namespace detail
}  // namespace svip
