// One stream's part of a stage: SDA about the centre c in the model's metric M, and its observers. After k
// samples, a mini-batch of b fresh ones is evaluated at x = argmin zᵀx + ½ (x − c)ᵀM(x − c), and z grows by
// b/k times its mean of F.
#pragma once

#include <svip/newton/dense/context.hpp>
#include <svip/newton/dense/trust_region.hpp>
#include <svip/solver/sda.hpp>

namespace svip::detail {

/// What all streams need for one stage.
template <class T>
struct StagePlan {
  std::int64_t size;
  TrustRegionProjector<T> projector;  // about the centre
  T sign;                             // with which F rises
  std::optional<DifferencePlan<T>> differences{};
  bool with_jacobians = false;  // from the oracle
  Mat<T> controls{};            // further points at which F is measured, in columns
  std::uint64_t hash = 0;
  std::int64_t calls = 0;  // that it may take
};

/// An oracle whose sample is F on a stream's fresh samples, and whose value is their mean.
template <class T>
struct MiniBatchOracle {
  using Vector = Vec<T>;
  using Sample = EvaluatedBlock<T>*;
  T sign;

  void map(const Vector& x, const Sample& block, Vector& out) const {
    for (Index j = 0; j < x.size(); ++j) out(j) = sign * block->mean(j);
  }
};

/// Steps of 1/k for each sample, continued from those before the stage.
struct MiniBatchStep {
  double before;
  double batch;
  double operator()(std::int64_t i) const { return batch / (before + static_cast<double>(i) * batch); }
};

template <class T>
class StageSolver {
 public:
  /// Everything must outlive the solver.
  StageSolver(DenseRun<T>& run, const StagePlan<T>& plan, Stream<T>& stream)
      : run_(&run),
        stream_(&stream),
        plan_(plan.differences ? &*plan.differences : nullptr),
        quota_(open_share(plan.size, stream.number(), run.pool.streams(), run.tally.ended)),
        batch_(mini_batch_size(run)),
        allowance_(run.allowance(stream, plan.calls)),
        sda_({plan.sign}, plan.projector, {static_cast<double>(run.tally.drawn), static_cast<double>(batch_)},
             Vec<T>(-plan.sign * run.state.models.all.value)),
        sums_(run.state.models.all.point, plan.with_jacobians, run.batch.segments(), quota_,
              allowance_.block),
        block_(run.dimension(), plan.with_jacobians) {
    if (plan_ != nullptr) differences_ = SecantSums<T>(plan_->stencil);

    if (const Index count = plan.controls.size() + run.state.outcomes.count(); count > 0)
      outcomes_.emplace(run.state.models.all.point, count, run.batch.segments(), quota_, allowance_.block,
                        plan.controls);
  }

  /// Takes steps until the quota, the calls or the data end, and returns whether it got there. After a
  /// failure or an exception it stands at the last whole step.
  bool run() {
    const auto accumulate = [this](const Observation<Oracle>& seen) {
      if (outcomes_) outcomes_->add(seen.point, block_);
      sums_.add(seen.point, block_);
    };
    const auto mark_position = [this](const Observation<Oracle>& seen) {
      calls_ = stream_->calls();
      if (!run_->request.saves) return;
      run_->position_of(*stream_).advance(*stream_, seen.point, block_);
      run_->stop.note_progress();
    };
    while (sums_.count() < quota_ && !failed_) {
      const Index paid = allowance_.samples_left(run_->progress_of(*stream_).calls + calls_, sums_.count());
      const Index drawn = stream_->draw((std::min<Index>)({batch_, quota_ - sums_.count(), paid}));
      if (drawn > 0) first_bad_ = stream_->evaluate(stream_->held(), drawn, sda_.point(), block_);
      failed_ = first_bad_ != 0;
      if (drawn == 0 || block_.count == 0 || failed_) break;
      const Index count = block_.count;
      if (outcomes_) outcomes_->measure(*stream_, stream_->held(), count);
      std::optional<SecantSums<T>> differences = with_differences(count);
      const auto keep_differences = [&](const Observation<Oracle>& /*seen*/) {
        if (differences) differences_ = std::move(*differences);
      };
      failed_ = sda_.feed(&block_, accumulate, keep_differences, mark_position) != Status::ok ||
                (differences && !differences_.finite());
    }
    return !failed_;
  }

  /// The oracle calls of the whole steps that this object took.
  [[nodiscard]] std::int64_t calls() const { return calls_; }

  [[nodiscard]] StageReport<T> report() const {
    StageReport<T> report;
    report.samples.model = sums_.model();
    report.samples.bad_sample = first_bad_ > 0 ? sums_.count() + first_bad_ : 0;
    using Failure = typename StageReport<T>::Failure;
    if (failed_ && first_bad_ == 0)
      report.failure = differences_.finite() ? Failure::overflow : Failure::not_finite_nearby;
    if (outcomes_) report.outcomes = outcomes_->model();
    if (stream_->ended()) report.ended.push_back(stream_->number());
    if (plan_ == nullptr || differences_.count() == 0 || !differences_.finite()) return report;
    const Stencil<T>& stencil = plan_->stencil;
    report.samples.model.jacobian =
        stencil.jacobian(differences_.mean(stencil, plan_->keeps_batches ? fewest_for_bends : 0));
    report.samples.model.differenced = differences_.count();
    SecantBatches<T> batches = differences_.by_batch(stencil);
    if (plan_->keeps_batches) {
      report.batches = std::move(batches);
    } else if (plan_->face.factor.size() > 0) {
      report.roughness =
          batches.roughness(plan_->jacobian, plan_->face, second_order(plan_->stencil.has_long_chords()));
    }
    return report;
  }

  void transfer(Archive& archive) {
    archive(sda_, sums_);
    if (plan_ != nullptr) archive(differences_);
    if (outcomes_) archive(*outcomes_);
  }

 private:
  using Oracle = MiniBatchOracle<T>;

  /// The bends of fewer are mostly noise, which would lower each of many small secants.
  static constexpr std::int64_t fewest_for_bends = 150;

  /// The sums with as many of the `fresh` samples as bring the share up to date; nothing if that is none.
  /// They count only once the step is whole.
  std::optional<SecantSums<T>> with_differences(Index fresh) {
    if (plan_ == nullptr) return std::nullopt;
    const auto due = static_cast<Index>(std::ceil(plan_->share * static_cast<T>(sums_.count() + fresh))) -
                     differences_.count();
    if (due <= 0) return std::nullopt;
    // Two samples share a short chord for the price of one.
    const Index pairs = run_->batch.is_thrifty() ? 1 : 0;
    SecantSums<T> sums = differences_;
    sums.add(*stream_, plan_->stencil, stream_->held(), (std::min<Index>)(due + pairs * (due % 2), fresh));
    if (!sums.finite() && stream_->drop()) return std::nullopt;
    return sums;
  }

  /// A stream has no more fresh samples than held ones, which bounds memory.
  static Index mini_batch_size(const DenseRun<T>& run) {
    constexpr Index fewest_steps = 16;  // as the samples double: the steps are then well within the stable ¼
    constexpr Index small_batch = 16;   // below which a step's own cost would dominate
    const Index room = (std::max<Index>)(run.batch.size() / run.pool.streams(), small_batch);
    return std::clamp<Index>(run.tally.drawn / fewest_steps, 1, (std::min)(room, block_length));
  }

  DenseRun<T>* run_;
  Stream<T>* stream_;
  const DifferencePlan<T>* plan_;  // null if there are no differences
  Index quota_;
  Index batch_;
  StageAllowance allowance_;
  Sda<Oracle, MiniBatchStep, TrustRegionProjector<T>> sda_;
  ModelAccumulator<T> sums_;
  SecantSums<T> differences_;
  std::optional<OutcomeAccumulator<T>> outcomes_;
  EvaluatedBlock<T> block_;
  Index first_bad_ = 0;
  std::int64_t calls_ = 0;
  bool failed_ = false;
};

}  // namespace svip::detail
