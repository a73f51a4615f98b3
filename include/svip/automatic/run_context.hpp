// What the steps of solve work on: the problem, its samples, and the state that they advance.
#pragma once

#include <svip/automatic/options.hpp>
#include <svip/inference/noise/long_run.hpp>
#include <svip/jacobian/methods.hpp>
#include <svip/sampling/outcome_sums.hpp>
#include <svip/sampling/stream_position.hpp>

namespace svip::detail {

template <class T>
struct Problem {
  Source<T> source;
  Polyhedron<T> set;
  Vec<T> start;
  Resampling table{};       // if the samples are rows drawn from one
  bool reads_rows = false;  // whether they are a stream of rows instead
  Mat<T> reported{};        // the combinations of x that the user will see, in rows; if empty, x itself
  std::function<bool(const Findings<T>&)> is_spurious{};  // whether a warm-up's solution is known to be none
};

/// The run between two stages. The rest of the run follows from it, so a resumed one repeats it exactly.
template <class T>
struct RunState {
  explicit RunState(Index n) : jacobians(n) {}

  std::int64_t drawn = 0;
  Models<T> models;
  JacobianHistory<T> jacobians;
  OutcomeSums<T> outcomes;
  Vec<T> loss_scales;        // if F comes from differences of the loss
  std::vector<Index> ended;  // the streams whose data have
};

/// What a stream found in a stage.
template <class T>
struct StageReport {
  ModelReport<T> samples;
  Roughness<T> roughness;
  std::vector<Index> ended;
  bool overflowed = false;
  LinearModel<T> outcomes;

  void merge(const StageReport& later) {
    samples.merge(later.samples);
    outcomes.merge(later.outcomes);
    if (roughness.dimension() == 0) {
      roughness = later.roughness;
    } else if (later.roughness.dimension() > 0) {
      roughness.merge(later.roughness);
    }
    ended.insert(ended.end(), later.ended.begin(), later.ended.end());
    overflowed = overflowed || later.overflowed;
  }
  void transfer(Archive& archive) { archive(samples, roughness, ended, overflowed, outcomes); }
};

/// How far a stream has come in the stage after the state.
template <class T>
struct StageProgress {
  std::int64_t size = 0;   // of the whole stage; zero if the stream has not begun one
  std::uint64_t plan = 0;  // a hash of how the stage is run
  std::int64_t calls = 0;
  StageReport<T> report;
  std::string solver;  // with which to go on; empty if the stream has finished
};

/// Thrown when a run goes wrong.
struct RunFailure {
  Status status;
  std::string message;
};

/// The problem, the options and the network must outlive it.
template <class T>
struct RunContext {
  [[gnu::cold]] RunContext(const Problem<T>& given, const Options& chosen, const Network& network)
      : problem(given),
        options(chosen),
        stop(options.cancel, options.seconds),
        pool(problem.source, dimension(),
             {options.seed, options.threads,
              options.streams > 0 ? options.streams : options.threads * network.ranks},
             network, stop),
        batch(pool, precision(),
              (std::max)(default_segments, options.dependent ? LongRunNoise<T>::segments(dimension()) : 0)),
        state(dimension()),
        positions(static_cast<std::size_t>(pool.streams())),
        progress(positions.size()) {
    use(problem.source.has_jacobian ? JacobianKind::given : JacobianKind::narrow);
  }

  [[nodiscard]] Index dimension() const { return problem.set.dimension(); }
  [[nodiscard]] T precision() const { return problem.source.precision; }
  [[nodiscard]] bool saves() const { return !options.checkpoint.empty(); }
  [[nodiscard]] bool has_data_left() const { return std::ssize(state.ended) < pool.streams(); }

  /// Whether the samples are drawn from a table whose own error counts.
  [[nodiscard]] bool counts_rows() const {
    return problem.table.rows > 0 && problem.table.target == Target::population;
  }

  /// Those of all held samples, in batches.
  Mat<T> outcomes_at(const Vec<T>& x) {
    Mat<T> values = held_outcomes(batch, x, batch.size());
    if (state.outcomes.count() > 0) require_outcome_count(state.outcomes.count(), values.rows());
    return values;
  }

  void use_loss_scales(const Vec<T>& scales) {
    state.loss_scales = scales;
    pool.each([&](Stream<T>& stream) { stream.sampler().set_scales(scales); });
  }

  void use(JacobianKind kind) {
    state.jacobians.kind = kind;
    method = make_jacobian_method(batch, problem.set, state.jacobians);
  }

  StreamPosition<T>& position_of(const Stream<T>& stream) {
    return positions[static_cast<std::size_t>(stream.number())];
  }
  StageProgress<T>& progress_of(const Stream<T>& stream) {
    return progress[static_cast<std::size_t>(stream.number())];
  }

  /// Fails at a sample that is not finite or, for zero, at an overflow.
  [[noreturn, gnu::cold]] void fail_at(std::int64_t sample) const {
    throw RunFailure{sample > 0 ? Status::non_finite_sample : Status::diverged,
                     text("stopped at step ", sample > 0 ? sample : (std::max)(state.drawn, batch.size()),
                          sample > 0 ? ": F or its Jacobian is not finite"
                                     : ": the sums or differences of F are not finite",
                          ". Check the oracle and its data, and that F is defined on the whole set, or give "
                          "a better start point.")};
  }

  [[noreturn, gnu::cold]] void fail_unsolved() const {
    T largest = 0;
    for (const T entry : state.models.all.point) largest = (std::max)(largest, std::abs(entry));
    throw RunFailure{Status::no_solution, text("Newton's method found no solution; the largest |x| reached ",
                                               largest, ". There may be none. ", method->advice(),
                                               ", bound the variables, or give a better start point.")};
  }

  const Problem<T>& problem;
  const Options& options;
  StopToken stop;
  StreamPool<T> pool;
  HeldBatch<T> batch;
  RunState<T> state;
  std::unique_ptr<JacobianMethod<T>> method;
  // By stream. Each process keeps those of its own streams up to date.
  std::vector<StreamPosition<T>> positions;
  std::vector<StageProgress<T>> progress;
};

}  // namespace svip::detail
