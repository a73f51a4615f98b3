// F for an oracle that has only a loss: its gradient, from differences inside the set.
#pragma once

#include <svip/differences/ridges.hpp>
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

/// Where a sample's loss has a kink, its F gets a ramp as wide as the step. On a staircase every F must be a
/// subgradient, which differences across a ridge are not. There each is tested on one more point, and one
/// that fails is taken again, farther and farther beside x.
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
  void move(Index from, Index to) override { losses_->move(from, to); }
  void transfer(Archive& archive) override { losses_->transfer(archive); }
  void measure(Index first, Index count, const Vec<T>& x, Mat<T>& values, Pacer& pacer) override {
    losses_->measure(first, count, x, values, pacer);
  }

  Vec<T> losses(Index first, Index count, const Vec<T>& x, Pacer& pacer) override {
    return losses_->losses(first, count, x, pacer);
  }

  void set_scales(const Vec<T>& scales, Differencing how) override {
    scales_ = scales;
    how_ = how;
    places_.clear();
  }

  void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Mat<T>* /*jacobians*/,
                Pacer& pacer) override {
    if (!places_.empty() && x != places_.front().stencil.centre()) places_.clear();
    Eigen::ArrayX<bool> settled = Eigen::ArrayX<bool>::Constant(count, false);
    for (std::size_t attempt = 0; attempt < most_attempts && !settled.all(); ++attempt) {
      if (attempt == places_.size()) add_place(x);
      for (Index begin = 0, end = 0; begin < count; begin = end + 1) {
        for (end = begin; end < count && !settled(end);) ++end;
        if (end == begin) continue;
        const auto [gradients, hold] = differences(places_[attempt], first + begin, end - begin, pacer);
        settled.segment(begin, end - begin) = hold;
        for (Index i = begin; i < end; ++i)
          for (Index j = 0; j < x.size() && (attempt == 0 || settled(i)); ++j)
            values(j, i) = gradients(i - begin, j);
      }
    }
  }

 private:
  /// Until the scales are known, steps need only show whether the loss is finite.
  static constexpr T unknown_scale = T{1e-20};
  /// If all fail, the loss is rough everywhere, and the first stands.
  static constexpr std::size_t most_attempts = 5;

  struct Place {
    Vec<T> steps;
    Stencil<T> stencil;
    Vec<T> witness;  // about a step away in every variable; empty if nothing is tested
  };

  /// The first is x. At the second, most samples are clear of n kinks through x.
  void add_place(const Vec<T>& x) {
    constexpr T growth = 4;
    const std::size_t attempt = places_.size();
    const Vec<T> steps = loss_steps(set_, x, scales_, gradient_precision(precision_));
    const T distance = 2 * static_cast<T>(x.size()) * std::pow(growth, static_cast<T>(attempt));
    const Vec<T> point = attempt == 0 ? x : beside<T>(set_, x, distance * steps, attempt);
    places_.push_back({steps, Stencil<T>(set_, point, steps, precision_),
                       how_ == Differencing::tested ? beside<T>(set_, point, 2 * steps) : Vec<T>()});
  }

  /// The gradients of these slots, in rows, and whether each predicts the loss at the witness.
  std::pair<Mat<T>, Eigen::ArrayX<bool>> differences(const Place& place, Index first, Index count,
                                                     Pacer& pacer) {
    constexpr T tolerance = T{1e-5};  // of the changes; about as often, a wrong gradient passes by chance
    const auto loss_at = [&](const Vec<T>& y) { return losses(first, count, y, pacer); };
    Mat<T> changes(count, std::ssize(place.stencil.chords()));
    Vec<T> middle;
    Vec<T> level;  // the loss there, if it is linear
    const Vec<T> here = how_ == Differencing::alternating ? loss_at(place.stencil.centre()) : Vec<T>();
    for (Index k = 0; const Chord<T>& chord : place.stencil.chords()) {
      const bool is_centred = !(chord.off_centre > std::sqrt(precision_));
      if (here.size() > 0 && is_centred) {
        for (Index i = 0; i < count; ++i) {
          const bool forwards = (first + i + k) % 2 == 0;
          changes(i, k) = (forwards ? 2 : -2) *
                          (losses(first + i, 1, forwards ? chord.high : chord.low, pacer)(0) - here(i));
        }
        ++k;
        continue;
      }
      const Vec<T> high = loss_at(chord.high);
      const Vec<T> low = loss_at(chord.low);
      changes.col(k) = high - low;
      middle = midpoint(chord.high, chord.low);
      level = midpoint(high, low);
      // Where the set pushes a chord aside, a parabola carries its slope back to the centre.
      if (!is_centred) {
        const Vec<T> along = Vec<T>(chord.high - chord.low).cwiseQuotient(place.steps);
        const T offset = along.dot(Vec<T>(place.stencil.centre() - middle).cwiseQuotient(place.steps)) /
                         along.squaredNorm();
        changes.col(k) += 4 * offset * Vec<T>(high + low - 2 * loss_at(middle));
      }
      ++k;
    }
    const Mat<T> gradients = place.stencil.gradients(changes);
    if (place.witness.size() == 0 || changes.cols() == 0)
      return {gradients, Eigen::ArrayX<bool>::Constant(count, true)};
    const Vec<T> misses = loss_at(place.witness) - level - times<T>(gradients, place.witness - middle);
    const Vec<T> allowed = tolerance * row_norms(changes) + formula_rounding(precision_) * level.cwiseAbs();
    return {gradients, !(misses.array().abs() > allowed.array())};
  }

  std::unique_ptr<Sampler<T>> losses_;
  Polyhedron<T> set_;
  T precision_;
  Vec<T> scales_;
  Differencing how_ = Differencing::central;
  std::vector<Place> places_;  // of the attempts so far at the latest point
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
