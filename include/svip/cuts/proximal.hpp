// A staircase with a loss, by the proximal bundle method of Lemaréchal and Kiwiel.
#pragma once

#include <svip/cuts/lower_model.hpp>
#include <svip/cuts/solver.hpp>

namespace svip::detail {

/// Each pass is taken at a proximal step of the lower model from the best point so far. The stride grows
/// while the loss falls as predicted, and shrinks where a step has gone far past a bend. A solve ends when
/// even a far stride, at which a standard error of force moves a variable by its whole scale, promises
/// little.
template <class T>
class ProximalSolver final : public StaircaseSolver<T> {
 public:
  /// Where a solve for the loss less pullᵀx stands.
  struct Descent {
    Vec<T> pull;
    T stride;
    std::size_t best = 0;  // of the cuts
    T excess = 0;          // by how much the model can do better
    Vec<T> beyond{};       // and where
    Ending ending = Ending::undecided;
  };

  /// The bundle must have losses. It and its model must outlive this.
  ProximalSolver(Bundle<T>& bundle, LowerModel<T>& model, const Vec<T>& scales)
      : bundle_(&bundle),
        model_(&model),
        scales_(scales),
        loss_error_(cut(model.best_cut(no_pull())).errors()(scales.size())) {}

  [[nodiscard]] const Cut<T>& cut(std::size_t i) const { return bundle_->cuts()[i]; }
  [[nodiscard]] LowerModel<T>& model() { return *model_; }
  /// The standard error of the loss.
  [[nodiscard]] T loss_error() const { return loss_error_; }
  /// An excess that is small beside the noise of the loss, and within that of its change over the scales.
  [[nodiscard]] T negligible() const {
    constexpr T part = T{0.1};
    const T change = model_->error() * std::sqrt(static_cast<T>(scales_.size()));
    return loss_error_ > 0 ? (std::min)(part * loss_error_, change) : part * change;
  }

  /// A stride at which a sample's noise moves a variable by its scale, as in Newton's step.
  [[nodiscard]] Descent begin(const Vec<T>& pull) const { return {pull, 1 / root_of_samples()}; }
  [[nodiscard]] Descent begin() const { return begin(no_pull()); }

  /// Sets the excess, by a stride of so many far ones. It takes no pass.
  void bound(Descent& descent, T strides = 1) { promise(descent, (std::max)(strides, descent.stride)); }

  /// Takes up to so many passes, until the excess is under the tolerance at the best point. Returns how many.
  Index descend(Descent& descent, const std::function<T(const Vec<T>&)>& tolerance, Index passes, T far = 1) {
    constexpr T endless = T{1e10};  // scales
    const Vec<T> start = cut(model_->best_cut(descent.pull)).point;
    for (Index taken = 0;; ++taken) {
      descent.best = model_->best_cut(descent.pull);
      const Cut<T> best = cut(descent.best);
      descent.ending = Ending::unbounded;
      if (each(best.point - start).over(scales_).norm() > endless) return taken;
      descent.ending = Ending::undecided;
      if (taken == passes) return bound(descent, far), taken;
      const T allowed = tolerance(best.point) + model_->rounding(best);
      if (!promise(descent, descent.stride)) return taken;
      for (T stride = descent.stride; descent.excess <= allowed + model_->lowering_near(descent.beyond);) {
        if (stride >= far) return descent.ending = Ending::narrow, taken;
        if (!promise(descent, stride *= growth)) return taken;
      }
      adapt(descent, best, bundle_->add(descent.beyond));
    }
  }

  SVIP_COLD Vertex<T> vertex(bool roughly, const std::function<bool()>& /*is_spent*/) override {
    constexpr T smooth_part = T{0.01};  // of a standard error's work: a slope is then a seventh of one off
    constexpr T inexact = T{1e-6};      // by which a linear program may let a point pass a kink
    constexpr T any_scale = T{1e5};     // far strides, so that the vertex does not depend on the scales
    const Index n = scales_.size();
    const T tolerance = roughly ? negligible() : smooth_part * model_->error() / root_of_samples();
    Descent descent = begin();
    descend(
        descent, [&](const Vec<T>& /*x*/) { return tolerance; }, most_passes(), roughly ? 1 : any_scale);
    // The gap says what a rough solve has left.
    const bool solves = descent.ending == Ending::narrow ||
                        (roughly && descent.ending == Ending::undecided && std::isfinite(descent.excess));
    if (solves && !roughly)
      descend(
          descent, [](const Vec<T>& /*x*/) { return T{0}; }, n + spare_passes);
    bound(descent);
    const Cut<T>& best = cut(descent.best);
    if (!solves) return {best.point, {}, {}, false};
    Vec<T> blur = (descent.excess + model_->rounding(best)) / model_->error() * scales_;
    if (!model_->is_exact()) blur += each(inexact * each(scales_).at_least(1)).at_most(no_move<T> * scales_);
    return {best.point, blur, model_->mixture().force};
  }

  /// By convexity, a point whose excess is ε lies within ε / δ of the solution for a force that is δ smaller.
  SVIP_COLD Pulled<T> pulled(const Vec<T>& vertex, Index j, T force, T least) override {
    constexpr T accuracy = T{0.03};  // of the force's work
    constexpr T followers =
        T{0.6};  // keeps those on a slope within about a standard error, however long the move
    constexpr T smaller = T{0.25};  // δ over the force
    Descent descent = begin(force * Vec<T>::Unit(vertex.size(), j));
    descend(
        descent,
        [&](const Vec<T>& x) {
          return std::abs(force) * scales_(j) *
                 (std::max)((std::min)(accuracy * std::abs(x(j) - vertex(j)) / scales_(j),
                                       followers / root_of_samples()),
                            smaller * least / (2 * scales_(j)));
        },
        most_passes());
    return {cut(descent.best).point,
            descent.excess / (smaller * std::abs(force) * scales_(j)) * scales_ + model_->ramps(),
            descent.ending};
  }

 private:
  static constexpr T growth = 4;
  static constexpr Index spare_passes = 10;

  [[nodiscard]] Vec<T> no_pull() const { return Vec<T>::Zero(scales_.size()); }
  [[nodiscard]] T root_of_samples() const { return std::sqrt(static_cast<T>(bundle_->size())); }
  /// Several times what any solve was seen to take.
  [[nodiscard]] Index most_passes() const { return 600 + 4 * scales_.size(); }

  /// Returns false, with an infinite excess, if there is no step.
  bool promise(Descent& descent, T stride) {
    descent.best = model_->best_cut(descent.pull);
    const Cut<T>& best = cut(descent.best);
    const auto step = model_->step(best.point, best.loss, descent.pull, stride);
    descent.beyond = step ? step->point : best.point;
    descent.excess =
        step ? (std::max)(best.loss - step->loss + descent.pull.dot(step->point - best.point), T{0})
             : infinity<T>;
    return step.has_value();
  }

  void adapt(Descent& descent, const Cut<T>& best, const Cut<T>& next) const {
    constexpr T as_predicted = T{0.9};
    constexpr T well = T{0.5};

    const Vec<T> move = next.point - best.point;
    const T share = (best.loss - next.loss + descent.pull.dot(move)) / descent.excess;
    if (share > well) descent.stride *= share > as_predicted ? growth : 2;
    if (!next.finite()) descent.stride /= growth * growth;
    // The new plane then passes under the best point by more than was promised.
    if (share < 0 && best.loss - next.loss + next.force.dot(move) > descent.excess) descent.stride /= 2;
  }

  Bundle<T>* bundle_;
  LowerModel<T>* model_;
  Vec<T> scales_;
  T loss_error_;
};

}  // namespace svip::detail
