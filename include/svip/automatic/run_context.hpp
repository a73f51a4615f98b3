// What the steps of solve work on: the problem, its samples, and the state that they advance.
#pragma once

#include <svip/automatic/run_setting.hpp>
#include <svip/inference/noise/long_run.hpp>
#include <svip/jacobian/methods.hpp>
#include <svip/sampling/outcome_sums.hpp>

namespace svip::detail {

/// The run between two stages. The rest of the run follows from it, so a resumed one repeats it exactly.
template <class T>
struct RunState {
  explicit RunState(Index n) : jacobians(n) {}

  std::int64_t drawn = 0;
  Models<T> models;
  JacobianHistory<T> jacobians;
  OutcomeSums<T> outcomes;

  std::vector<Index> ended;  // the streams whose data have
};

/// What a stream found in a stage.
template <class T>
struct StageReport {
  ModelReport<T> samples;
  Roughness<T> roughness;
  std::vector<Index> ended;
  // The numbers are stored in checkpoints.
  enum class Failure { none, overflow, not_finite_nearby } failure = Failure::none;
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
    if (failure == Failure::none) failure = later.failure;
  }
  void transfer(Archive& archive) { archive(samples, roughness, ended, failure, outcomes); }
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

/// The problem, the options and the network must outlive it.
template <class T>
struct RunContext : RunSetting<T> {
  using RunSetting<T>::problem;
  using RunSetting<T>::pool;
  using RunSetting<T>::batch;

  SVIP_COLD RunContext(const Problem<T>& given, const Options& chosen, const Network& network)
      : RunSetting<T>(given, chosen, network,
                      (std::max)(default_segments,
                                 chosen.dependent ? LongRunNoise<T>::segments(given.set.dimension()) : 0)),
        state(this->dimension()),
        progress(this->positions.size()) {
    use(problem.source.has_jacobian ? JacobianKind::given : JacobianKind::short_chords);
  }

  [[nodiscard]] bool is_stepped() const { return state.jacobians.kind == JacobianKind::none; }

  [[nodiscard]] bool has_data_left() const { return std::ssize(state.ended) < pool.streams(); }

  /// Those of all held samples, in batches.
  Mat<T> outcomes_at(const Vec<T>& x) {
    Mat<T> values = held_outcomes(batch, x, batch.size());
    if (state.outcomes.count() > 0) require_outcome_count(state.outcomes.count(), values.rows());
    return values;
  }

  void use_loss_scales(const Vec<T>& scales) {
    state.jacobians.loss_scales = scales;
    pool.each([&](Stream<T>& stream) { stream.sampler().set_scales(scales); });
  }

  void use(JacobianKind kind) {
    state.jacobians.kind = kind;
    method = make_jacobian_method(batch, problem.set, state.jacobians);
  }

  StageProgress<T>& progress_of(const Stream<T>& stream) {
    return progress[static_cast<std::size_t>(stream.number())];
  }

  /// Fails at a sample that is not finite or, for zero, at an overflow.
  [[noreturn]] SVIP_COLD void fail_at(std::int64_t sample) const {
    throw failure_at(sample, (std::max)(state.drawn, batch.size()));
  }

  RunState<T> state;
  std::unique_ptr<JacobianMethod<T>> method;
  std::vector<StageProgress<T>> progress;  // by stream, as the positions are
};

}  // namespace svip::detail
