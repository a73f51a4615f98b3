// F for an oracle that has only a loss: its gradient, from differences inside the set.
#pragma once

#include <optional>
#include <svip/differences/stencil.hpp>
#include <svip/sampling/sampler.hpp>

namespace svip::detail {

/// The steps at x, for a gradient of this precision. Each keeps half the digits of its variable, and of those
/// that an equality moves with it.
template <class T>
Vec<T> loss_steps(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales, T precision) {
  // Scales from a start at zero may be outgrown so far that a step would be lost in the others' rounding.
  constexpr T outgrown = T{1e5};
  Vec<T> sizes = x.cwiseAbs().cwiseMax(x.cwiseAbs().cwiseQuotient(scales).maxCoeff() / outgrown * scales);
  const SparseRows<T>& rows = RowsOf::equalities(set);
  for (Index i = 0; i < rows.size(); ++i) {
    T terms = 0;
    for (const auto& [j, weight] : rows.row(i)) terms += std::abs(weight * x(j));
    for (const auto& [j, weight] : rows.row(i)) sizes(j) = (std::max)(sizes(j), terms / std::abs(weight));
  }
  const T relative = std::sqrt(precision);
  return relative * scales.cwiseMax(std::sqrt(relative) * sizes);
}

/// How far apart F may seem to jump at one kink of a loss with these scales. Empty if they are, for a map.
template <class T>
Vec<T> ramp_widths(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales, T precision) {
  constexpr T steps = 16;  // two for the ramp, and three halvings that must not yet resolve it
  return scales.size() > 0 ? Vec<T>(steps * loss_steps(set, x, scales, precision)) : scales;
}

/// Where a sample's loss has a kink, its F gets a ramp as wide as the step.
template <class T>
class LossDifferences final : public Sampler<T> {
 public:
  /// `precision` is that of the loss.
  LossDifferences(std::unique_ptr<Sampler<T>> losses, const Polyhedron<T>& set, T precision)
      : losses_(std::move(losses)),
        set_(set),
        precision_(precision),
        scales_(Vec<T>::Constant(set.dimension(), unknown_scale)) {}

  /// The relative error of central differences at their best step.
  static T gradient_precision(T precision) { return precision / std::cbrt(precision); }

  Index fill(Index first, Index count, Rng& rng) override { return losses_->fill(first, count, rng); }
  void release(Index first) override { losses_->release(first); }
  void transfer(Archive& archive) override { losses_->transfer(archive); }
  void measure(Index first, Index count, const Vec<T>& x, Mat<T>& values, Pacer& pacer) override {
    losses_->measure(first, count, x, values, pacer);
  }

  Vec<T> losses(Index first, Index count, const Vec<T>& x, Pacer& pacer) override {
    return losses_->losses(first, count, x, pacer);
  }

  void set_scales(const Vec<T>& scales) override {
    scales_ = scales;
    stencil_.reset();
  }

  [[nodiscard]] Index calls_per_value() const override { return calls_; }
  [[nodiscard]] Index calls_per_measure() const override { return losses_->calls_per_measure(); }

  void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Mat<T>* /*jacobians*/,
                Pacer& pacer) override {
    if (!stencil_ || x != point_) place(x);
    calls_ = 0;
    const auto loss_at = [&](const Vec<T>& y) {
      ++calls_;
      return losses(first, count, y, pacer);
    };
    Mat<T> changes(count, std::ssize(stencil_->chords()));
    for (Index k = 0; const Chord<T>& chord : stencil_->chords()) {
      const Vec<T> high = loss_at(chord.high);
      const Vec<T> low = loss_at(chord.low);
      changes.col(k) = high - low;
      // Where the set pushes a chord aside, a parabola carries its slope back to x.
      if (chord.off_centre > std::sqrt(precision_)) {
        const Vec<T> middle = midpoint(chord.high, chord.low);
        const Vec<T> along = Vec<T>(chord.high - chord.low).cwiseQuotient(steps_);
        const T offset = along.dot(Vec<T>(x - middle).cwiseQuotient(steps_)) / along.squaredNorm();
        changes.col(k) += 4 * offset * Vec<T>(high + low - 2 * loss_at(middle));
      }
      ++k;
    }
    const Mat<T> gradients = stencil_->gradients(changes);
    for (Index i = 0; i < count; ++i)
      for (Index j = 0; j < x.size(); ++j) values(j, i) = gradients(i, j);
  }

 private:
  /// Until the scales are known, steps need only show whether the loss is finite.
  static constexpr T unknown_scale = T{1e-20};

  void place(const Vec<T>& x) {
    steps_ = loss_steps(set_, x, scales_, gradient_precision(precision_));
    stencil_.emplace(set_, x, steps_, precision_);
    point_ = x;
  }

  std::unique_ptr<Sampler<T>> losses_;
  Polyhedron<T> set_;
  T precision_;
  Vec<T> scales_;
  Vec<T> point_;
  Vec<T> steps_;
  std::optional<Stencil<T>> stencil_;
  Index calls_ = 0;
};

/// The source whose F is the gradient of this one's loss.
template <class T>
Source<T> with_differenced_loss(Source<T> source, const Polyhedron<T>& set) {
  source.make_sampler = [make = source.make_sampler, set, precision = source.precision](Index streams) {
    return std::unique_ptr<Sampler<T>>(std::make_unique<LossDifferences<T>>(make(streams), set, precision));
  };
  source.precision = LossDifferences<T>::gradient_precision(source.precision);
  source.has_map = false;
  return source;
}

}  // namespace svip::detail
