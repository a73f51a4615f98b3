// What the methods on dense algebra share: their state, stages that can be cut short, and checkpoints.
#pragma once

#include <svip/differences/loss_scales.hpp>
#include <svip/newton/dense/layout.hpp>
#include <svip/newton/dense/outcome_centre.hpp>
#include <svip/newton/dense/stage.hpp>
#include <svip/newton/unsolved.hpp>
#include <svip/run/repeatable.hpp>

namespace svip::detail {

template <class T>
class StagedMethod : public Method<T> {
 public:
  /// The run must outlive the method.
  explicit StagedMethod(DenseRun<T>& run) : run_(&run) {}

  [[nodiscard]] const Vec<T>& centre() const final { return models().all.point; }
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> held_value() const override {
    return {models().held.value, models().all.terms()};
  }

  void start_at(const Polyhedron<T>& set, const Vec<T>& y) final {
    models().all.point = Projector<T>(set).project(y);
  }

  bool is_finite() final {
    run_->batch.model_at(centre(), run_->problem.source.has_jacobian);
    return run_->batch.bad_sample() == 0;
  }

  /// A search may take 400 values of F for each sample, or three times what a sound one may.
  Holding holding() override {
    constexpr std::int64_t growth = 16;
    const std::int64_t n = run_->dimension();
    const Source<T>& source = run_->problem.source;
    return {fewest_samples(n), (std::max)(default_warm_up, warm_up_per_variable * n), growth,
            (std::max<std::int64_t>)(400, 100 + 9 * n) * (source.has_map ? 1 : 2 * n), fewest_differenced(n)};
  }

  void start_over() override {
    run_->state.history.anchor = {};
    run_->state.history.chord_axes = {};
  }

  RunFailure unsolved() override {
    const LinearModel<T>& model = models().all;
    const Vec<T> scale = natural_scale(model.jacobian, run_->problem.set);
    return why_unsolved<T>(
        *run_, model, DenseAlgebra<T>(),
        ReducedJacobian<T>(model.jacobian, Frame<T>::diagonal(scale).axes, run_->relative_error())
            .repels(sampling_angle(model)));
  }

  void end_warm_up() final {
    models().held = models().all;
    centre_outcomes(*run_);
  }

  void take(std::int64_t count) override {
    const History<T> history = run_->state.history;
    const std::int64_t calls = run_->pool.calls();
    run_->pool.check_stop();
    run_stage(*run_, plan(count));
    if (close_stage()) return;
    // The data had already ended, so this was only a look.
    run_->state.history = history;
    run_->pool.set_calls(calls);
  }

  void transfer(Archive& archive, std::int64_t& calls) final { transfer_state(archive, *run_, calls); }

  std::string write_records() final {
    return encode(run_->pool.template collect<std::string>([&](Stream<T>& stream) {
      return write_stream_record(run_->position_of(stream), run_->progress_of(stream));
    }));
  }

  std::int64_t read_records(Archive& archive) final {
    read_stream_records(archive, *run_);
    run_->use_loss_scales(run_->state.history.loss_scales);
    std::int64_t calls = 0;
    for (const StageProgress<T>& progress : run_->progress) calls += progress.calls;
    return calls;
  }

  void resume() final { resume_outcomes(*run_); }

  /// The stage goes on if it can be run as before, and is otherwise taken as it is.
  bool finish_saved_stage() final {
    std::int64_t size = 0;
    std::uint64_t hash = 0;
    for (const StageProgress<T>& progress : run_->progress)
      if (progress.size > 0) std::tie(size, hash) = std::pair(progress.size, progress.plan);
    if (size == 0) return false;
    const StagePlan<T> stage = plan(size);
    run_->stop.restart();
    if (stage.hash == hash && run_->tally.drawn + size <= run_->request.samples) run_stage(*run_, stage);
    close_stage();
    return true;
  }

  void commit() final {
    run_->progress = std::vector<StageProgress<T>>(run_->progress.size());
    merged_ = false;
  }

 protected:
  [[nodiscard]] DenseRun<T>& run() const { return *run_; }
  [[nodiscard]] Models<T>& models() const { return run_->state.models; }

  /// Completes the plan of a stage.
  virtual void adapt(StagePlan<T>& plan) = 0;
  /// Takes in what a stage measured besides F.
  virtual void absorb(const StageReport<T>& report) = 0;
  virtual void recentre() = 0;

  /// Makes this the model of the held samples, where a search starts.
  void begin_search(LinearModel<T> start, const Effort& effort) {
    if (!start.finite()) run_->fail_at(run_->batch.bad_sample());
    models().all = std::move(start);
    if (effort.handovers == 0 && !effort.is_last) require_repeatable(*run_, centre(), models().all.terms());
  }

  /// Sets the steps over which a loss is differenced about x.
  void scale_loss(const Vec<T>& x, bool on_staircase) {
    if (!run_->problem.source.has_map)
      run_->use_loss_scales(loss_scales(run_->batch, run_->problem.set, x, on_staircase));
  }

  /// Adds what the streams have found since the state, once. Returns whether that was any sample.
  bool merge() {
    const StageReport<T> report = stage_report(*run_);
    if (std::exchange(merged_, true)) return false;
    merge_stage(*run_, report);
    if (report.samples.model.count > 0) absorb(report);
    return report.samples.model.count > 0;
  }

 private:
  SVIP_COLD StagePlan<T> plan(std::int64_t size) {
    const LinearModel<T>& model = models().all;
    const Mat<T> metric = automatic_metric(model.jacobian, run_->problem.set);
    run_->pool.check_stop();
    StagePlan<T> plan{
        size, {run_->problem.set, metric, model}, falls(model.jacobian, run_->problem.set) ? T{-1} : T{1}};
    adapt(plan);
    // A resumed stage has made some of its calls.
    plan.calls = run_->calls_left() - this->reserve();
    for (const StageProgress<T>& progress : run_->progress) plan.calls += progress.calls;
    if (run_->request.saves) plan.hash = hash_of(plan, metric, run_->state.outcomes.count());
    return plan;
  }

  bool close_stage() {
    if (!merge()) return false;
    recentre();
    centre_outcomes(*run_);
    run_->stop.note_progress();
    return true;
  }

  DenseRun<T>* run_;
  bool merged_ = false;  // whether the state already has the streams' progress
};

}  // namespace svip::detail
