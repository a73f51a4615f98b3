// One stream's part of a stage: SDA on mini-batches of fresh samples, and its observers.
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
};

/// An oracle whose sample is a stream's fresh samples, and whose value is their mean.
template <class T>
struct MiniBatchOracle {
  using Vector = Vec<T>;
  struct Sample {
    Index count;
    EvaluatedBlock<T>* block;  // where observers find each sample's F
    Index* first_bad;          // as Stream::evaluate returns it
  };
  Stream<T>* stream;
  T sign;

  void map(const Vector& x, const Sample& batch, Vector& out) const {
    *batch.first_bad = stream->evaluate(stream->held(), batch.count, x, *batch.block);
    for (Index j = 0; j < x.size(); ++j) out(j) = sign * batch.block->mean(j);
    if (*batch.first_bad != 0) out.setConstant(infinity<T>);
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
        sda_({&stream, plan.sign}, plan.projector,
             {static_cast<double>(run.tally.drawn), static_cast<double>(batch_)},
             Vec<T>(-plan.sign * run.state.models.all.value)),
        sums_(run.state.models.all.point, plan.with_jacobians, run.batch.segments(), quota_),
        block_(run.dimension(), plan.with_jacobians) {
    if (plan_ != nullptr) differences_ = SecantSums<T>(plan_->stencil);

    if (const Index count = plan.controls.size() + run.state.outcomes.count(); count > 0)
      outcomes_.emplace(run.state.models.all.point, count, run.batch.segments(), quota_, plan.controls);
  }

  /// Takes steps until the quota or the data end, and returns whether it got there. After a failure or an
  /// exception it stands at the last whole step.
  bool run() {
    const auto accumulate = [this](const Observation<Oracle>& seen) {
      if (outcomes_) outcomes_->add(seen.point, *seen.sample.block);
      sums_.add(seen.point, *seen.sample.block);
    };
    const auto mark_position = [this](const Observation<Oracle>& seen) {
      calls_ = stream_->calls();
      if (!run_->request.saves) return;
      run_->position_of(*stream_).advance(*stream_, seen.point, *seen.sample.block);
      run_->stop.note_progress();
    };
    while (sums_.count() < quota_ && !failed_) {
      const Index count = stream_->draw((std::min<Index>)(batch_, quota_ - sums_.count()));
      if (count == 0) break;
      std::optional<SecantSums<T>> differences = with_differences(count);
      if (outcomes_) outcomes_->measure(*stream_, stream_->held(), count);
      const auto keep_differences = [&](const Observation<Oracle>& /*seen*/) {
        if (differences) differences_ = std::move(*differences);
      };
      failed_ = sda_.feed({count, &block_, &first_bad_}, accumulate, keep_differences, mark_position) !=
                    Status::ok ||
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
    report.samples.model.jacobian = plan_->stencil.jacobian(differences_.mean(plan_->stencil));
    report.samples.model.differenced = differences_.count();
    if (plan_->face.factor.size() > 0)
      report.roughness = differences_.roughness(plan_->stencil, plan_->jacobian, plan_->face);
    return report;
  }

  void transfer(Archive& archive) {
    archive(sda_, sums_);
    if (plan_ != nullptr) archive(differences_);
    if (outcomes_) archive(*outcomes_);
  }

 private:
  using Oracle = MiniBatchOracle<T>;

  /// The sums with as many of the `fresh` samples as bring the share up to date; nothing if that is none.
  /// They count only once the step is whole.
  std::optional<SecantSums<T>> with_differences(Index fresh) {
    if (plan_ == nullptr) return std::nullopt;
    const auto due = static_cast<Index>(std::ceil(plan_->share * static_cast<T>(sums_.count() + fresh))) -
                     differences_.count();
    if (due <= 0) return std::nullopt;
    SecantSums<T> sums = differences_;
    sums.add(*stream_, plan_->stencil, stream_->held(), (std::min<Index>)(due, fresh));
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
