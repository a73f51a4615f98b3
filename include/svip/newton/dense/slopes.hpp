// The ways in which Newton's method gets a dense Jacobian of f.
#pragma once

#include <svip/differences/chord_rule.hpp>
#include <svip/newton/dense/context.hpp>
#include <svip/newton/dense/noise_growth.hpp>
#include <svip/newton/search.hpp>

namespace svip::detail {

template <class T>
class Slopes : public NewtonSearch<T, DenseAlgebra<T>> {
 public:
  /// All three must outlive this.
  Slopes(HeldBatch<T>& batch, const Polyhedron<T>& set, History<T>& history)
      : NewtonSearch<T, DenseAlgebra<T>>(batch, set, DenseAlgebra<T>(watch_of(batch, set))),
        history_(&history) {}

  /// Whether the held samples alone show how f bends.
  [[nodiscard]] bool is_smooth() const { return history_->kind != JacobianKind::long_chords; }

  /// The mean Jacobian of the first `samples` held ones, taken as that of this model of all samples was.
  virtual Mat<T> slopes(const LinearModel<T>& model, std::int64_t samples) = 0;

  /// Moves the model of the held samples to their solution, and gives the findings for its face alone. Gives
  /// nothing if F turns out to need another kind of Jacobian, which it leaves in the history.
  virtual std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) = 0;

  /// Whether the held samples are too few, where F is not smooth.
  virtual bool wants_more_held(const LinearModel<T>& /*model*/, const Findings<T>& /*found*/) {
    return false;
  }

  /// The differences for `count` more samples after `drawn`; nothing if the oracle gives their Jacobians.
  virtual std::optional<DifferencePlan<T>> plan(const LinearModel<T>& /*model*/, std::int64_t /*drawn*/,
                                                std::int64_t /*count*/) {
    return std::nullopt;
  }

  /// Takes in the batches that a plan has kept. The models have their samples already.
  virtual void absorb(Models<T>& /*models*/, const SecantBatches<T>& /*batches*/) {}

  /// Moves the centre to the solution of all samples, and returns whether there is one. The streamed samples
  /// are gone, but they would have bent, and their noise would have grown, as the held ones do. So however
  /// far the centre moves, all samples count, and the Jacobian and the noise are those at the new centre.
  virtual bool recentre(Models<T>& models) {
    const Models<T> before = models;
    const auto linearise_all = [&](const Vec<T>& x) { return follow(before, x, models); };
    if (!DampedNewton<T>(this->set(), linearise_all, this->batch().precision(),
                         {{}, this->rough_slopes().resolution}, this->algebra())
             .converge(models.all))
      return false;
    if (models.held.point != models.all.point) linearise_all(models.all.point);
    // Few samples for each variable would show mostly their own noise.
    if (this->batch().is_thrifty() && models.held.count < samples_per_direction * this->set().dimension())
      return true;
    if (const Mat<T> growth = noise_growth(before.held, models.held, before.streamed); growth.size() > 0) {
      models.streamed.transform_noise(growth, models.held.point);
      models.all = models.held.merged(models.streamed);
    }
    return true;
  }

  /// The relative error with which the Jacobian gives a change of f.
  [[nodiscard]] virtual T carrying_error(const LinearModel<T>& /*model*/) const { return 0; }

  /// Names the method in the findings, and allows for its errors.
  virtual void qualify(Findings<T>& /*found*/, const LinearModel<T>& /*model*/) const {}

  [[nodiscard]] InferenceSettings<T> settings(FaceSearch faces) const {
    return {this->batch().precision(), slope_rounding(history_->kind, this->batch().precision()), faces};
  }

 protected:
  [[nodiscard]] History<T>& history() const { return *history_; }

  /// Moves the held and the streamed samples to x, and returns the model of all.
  LinearModel<T> follow(const Models<T>& before, const Vec<T>& x, Models<T>& models) {
    models.held = follow_to(x);
    if (!models.held.finite()) return models.held;
    models.streamed = before.streamed;
    models.streamed.add_affine(models.held.point, models.held.value - before.held.at(models.held.point),
                               models.held.jacobian - before.held.jacobian);
    return models.held.merged(models.streamed);
  }

  /// The model of the held samples at a new centre.
  virtual LinearModel<T> follow_to(const Vec<T>& x) { return this->linearise(x); }

  /// Unlike the findings of a run that has been stopped, these can be interrupted.
  [[nodiscard]] Findings<T> infer_on_the_way(const LinearModel<T>& model, FaceSearch faces) const {
    InferenceSettings<T> own = settings(faces);
    own.watch = watch_of(this->batch(), this->set());
    return infer(model, this->set(), own);
  }

  [[nodiscard]] Findings<T> own_face(const LinearModel<T>& model, bool converged = true) const {
    return converged ? infer_on_the_way(model, FaceSearch::none) : verdict<T>(Status::no_solution);
  }

  SVIP_COLD Bearing<T> bearing_at(const LinearModel<T>& model) override {
    LinearModel<T> guide = model;
    guide.jacobian.setZero();
    ChordRule<T> rule(this->batch(), this->set(), guide, guide.count, Care::far, history_->loss_scales);
    Vec<T> reaches = rule.reaches();
    // Of samples: about the price of one small secant.
    const std::int64_t polish = 2 * reaches.size() * fewest_differenced(reaches.size());
    return {std::move(reaches), rule.pilot(), polish, rule.saw_jumps(), rule.falls()};
  }

 private:
  /// Lets a run stop between two factorisations, if those are long enough to matter.
  static std::function<void()> watch_of(const HeldBatch<T>& batch, const Polyhedron<T>& set) {
    constexpr Index slow_size = 200;  // variables, which take about a millisecond
    if (set.dimension() < slow_size) return {};
    return [&pool = batch.pool()] { pool.check_stop(); };
  }

  History<T>* history_;
};

}  // namespace svip::detail
