// The state that the methods on dense algebra advance.
#pragma once

#include <svip/differences/loss_differences.hpp>
#include <svip/differences/mean_steps.hpp>
#include <svip/differences/secant_sums.hpp>
#include <svip/inference/affine_inference.hpp>
#include <svip/newton/search.hpp>
#include <svip/sampling/outcome_sums.hpp>

namespace svip::detail {

/// Where a run on a staircase evaluates its streamed samples, and what it found there.
template <class T>
struct Controls {
  Vec<T> scales;  // the distances over which F changes
  Mat<T> points;
  LinearModel<T> streamed{};  // of an OutcomeAccumulator
  T spike = 0;  // the largest deviation of a held sample at the points, over the least size of its entry

  Mat<T> cuts{};  // the points of those that the warm-up left, from which a resumed run makes them again

  void transfer(Archive& archive) {
    archive(scales, points, streamed);
    if (archive.version() > 2) archive(spike, cuts);
  }

  [[nodiscard]] bool fits(Index n) const {
    const Index size = streamed.point.size();
    return scales.size() == n && points.rows() == n && (cuts.size() == 0 || cuts.rows() == n) &&
           (streamed.count == 0 || (size >= n + points.size() && streamed.fits(size)));
  }
};

/// What the methods have learnt. It passes from one to the next, and into checkpoints.
template <class T>
struct History {
  explicit History(Index n) : steps(n, n), roughness(n) {}

  JacobianKind kind = JacobianKind::given;
  LinearModel<T> anchor;  // where the last differences were taken
  MeanSteps<T> steps;
  Roughness<T> roughness;
  Controls<T> controls;
  Vec<T> loss_scales;        // if F comes from differences of the loss
  Mat<T> chord_axes;         // in a thrifty run: the halves of the chords that were last fitted
  SecantBatches<T> batches;  // and the secants so far
  bool bends = false;        // under a budget: whether the check is expected to be costly
};

/// The samples so far, about the present centre.
template <class T>
struct Models {
  LinearModel<T> held;
  LinearModel<T> streamed;
  LinearModel<T> all;

  /// Of those at which the samples were evaluated.
  [[nodiscard]] Vec<T> mean_point() const {
    if (streamed.count == 0) return held.point;
    return held.point +
           static_cast<T>(streamed.count) / static_cast<T>(all.count) * Vec<T>(streamed.point - held.point);
  }
};

/// The run between two stages. The rest of the run follows from it, so a resumed one repeats it exactly.
template <class T>
struct RunState {
  explicit RunState(Index n) : history(n) {}

  Models<T> models;
  History<T> history;
  OutcomeSums<T> outcomes;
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
  SecantBatches<T> batches;

  void merge(const StageReport& later) {
    samples.merge(later.samples);
    outcomes.merge(later.outcomes);
    batches.merge(later.batches);
    if (roughness.dimension() == 0) {
      roughness = later.roughness;
    } else if (later.roughness.dimension() > 0) {
      roughness.merge(later.roughness);
    }
    ended.insert(ended.end(), later.ended.begin(), later.ended.end());
    if (failure == Failure::none) failure = later.failure;
  }
  void transfer(Archive& archive) {
    archive(samples, roughness, ended, failure, outcomes);
    if (archive.version() > 2) archive(batches);
  }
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

template <class T>
struct DenseRun : RunSetting<T> {
  using RunSetting<T>::problem;
  using RunSetting<T>::pool;
  using RunSetting<T>::batch;

  SVIP_COLD explicit DenseRun(const RunSetting<T>& setting)
      : RunSetting<T>(setting), state(this->dimension()), progress(this->positions.size()) {
    // A secant would cost a loss of many variables more than its whole solution by cuts, so those look first.
    const bool cuts_first = this->dimension() > most_stepped_variables && problem.source.has_loss;
    if (!problem.source.has_jacobian)
      state.history.kind = cuts_first ? JacobianKind::none : JacobianKind::short_chords;
  }

  [[nodiscard]] T relative_error() const { return slope_rounding(state.history.kind, this->precision()); }

  /// Whether f has steps that the calls were too few to resolve.
  [[nodiscard]] bool smooths_steps() const { return batch.is_thrifty() && state.history.steps.seen(); }

  /// Those of all held samples, in batches.
  Mat<T> outcomes_at(const Vec<T>& x) {
    Mat<T> values = held_outcomes(batch, x, batch.size());
    if (state.outcomes.count() > 0) require_outcome_count(state.outcomes.count(), values.rows());
    return values;
  }

  /// The widths that a differenced loss gives to its kinks near x; empty for a map.
  [[nodiscard]] Vec<T> ramps_at(const Vec<T>& x) const {
    return ramp_widths(problem.set, x, state.history.loss_scales, this->precision());
  }

  void use_loss_scales(const Vec<T>& scales) {
    state.history.loss_scales = scales;
    const Differencing how = state.history.kind == JacobianKind::none ? Differencing::tested
                             : batch.is_thrifty()                     ? Differencing::alternating
                                                                      : Differencing::central;
    pool.each([&](Stream<T>& stream) { stream.sampler().set_scales(scales, how); });
  }

  StageProgress<T>& progress_of(const Stream<T>& stream) {
    return progress[static_cast<std::size_t>(stream.number())];
  }

  /// Fails at a sample that is not finite or, for zero, at an overflow.
  [[noreturn]] SVIP_COLD void fail_at(std::int64_t sample) const {
    throw failure_at(sample, (std::max)(this->tally.drawn, batch.size()));
  }

  RunState<T> state;

  std::vector<StageProgress<T>> progress;  // by stream, as the positions are
};

}  // namespace svip::detail
