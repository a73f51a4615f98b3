// Differences of a smooth map over tiny steps, on the same samples.
#pragma once

#include <svip/jacobian/differencing.hpp>
#include <svip/jacobian/smooth_method.hpp>

namespace svip::detail {

template <class T>
class NarrowDifferences final : public SmoothMethod<T> {
 public:
  using SmoothMethod<T>::SmoothMethod;

  [[nodiscard]] T relative_error() const override { return narrow_error(this->batch().precision()); }

  std::optional<DifferencePlan<T>> plan(const LinearModel<T>& model, std::int64_t drawn,
                                        std::int64_t count) override {
    return plan_differences(stencil(model), model, this->own_face(model), this->history().roughness, drawn,
                            count);
  }

  void qualify(Findings<T>& found, const LinearModel<T>& /*model*/) const override {
    found.method += " from finite differences";
  }

 private:
  LinearModel<T> linearise_within(const Vec<T>& x, T staleness) override {
    LinearModel<T> model = anchored_model(this->batch(), this->history().anchor, x);
    if (model.finite() && !anchor_serves(model, staleness))
      differentiate(this->batch(), stencil(model), model, this->history().anchor);
    return model;
  }

  [[nodiscard]] bool suggests_jump(const LinearModel<T>& model) const override {
    return leapt_ || SmoothMethod<T>::suggests_jump(model);
  }

  [[nodiscard]] bool anchor_serves(const LinearModel<T>& model, T staleness) const {
    constexpr T farthest = 8;  // standard errors: beyond them the slopes may differ although the values agree
    constexpr T slope_error = T{0.05};  // on the way; at its end it is about twice that
    const LinearModel<T>& anchor = this->history().anchor;
    if (anchor.count != model.count) return false;
    const Vec<T> predicted = anchor.at(model.point);
    const Vec<T> errors = model.errors();
    const Vec<T> rounding = formula_rounding(this->batch().precision()) * model.terms();
    T distance = 0;
    T miss = 0;
    for (Index j = 0; j < errors.size(); ++j) {
      const auto in_errors = [&](T gap) {
        return std::abs(gap) > rounding(j) ? (std::abs(gap) - rounding(j)) / errors(j) : T{0};
      };
      distance = (std::max)(distance, in_errors(predicted(j) - anchor.value(j)));
      miss = (std::max)(miss, in_errors(predicted(j) - model.value(j)));
    }
    return distance <= farthest && miss <= (std::min)(staleness, slope_error * distance);
  }

  /// Nothing unless the set is a box and the Jacobian is sparse enough to save three quarters of the calls.
  SVIP_COLD std::optional<Stencil<T>> coloured_stencil(const LinearModel<T>& guide) const {
    constexpr Index saving = 4;
    constexpr Index fewest_variables = 24;  // with fewer, the search costs what it saves
    constexpr std::int64_t few_samples = 8;
    const Polyhedron<T>& set = this->set();
    HeldBatch<T>& batch = this->batch();
    const Vec<T>& x = guide.point;
    if (x.size() < fewest_variables || is_coarse(batch.precision()) ||
        set.equality_values().size() + set.inequality_limits().size() > 0)
      return std::nullopt;
    Sparsity pattern;
    const auto plan_for = [&](const LinearModel<T>& model) {
      return ColouredDifferences<T>(
          pattern, x, difference_lengths<T>(x, model.terms(), model.jacobian.diagonal(), batch.precision()),
          set, batch.precision());
    };
    const auto changes = [&](const ColouredDifferences<T>& plan, std::int64_t samples) {
      return mean_changes<T>(batch, samples, x, plan.points(), plan);
    };
    const ColouredDifferences<T> first = plan_for(guide);
    pattern = find_sparsity(batch, few_samples, x, first.moved, x.size() / saving).value_or(Sparsity());
    if (pattern.size() == 0 || saving * pattern.colours() > x.size()) return std::nullopt;
    LinearModel<T> sketch = guide;
    sketch.jacobian = Stencil<T>(first).jacobian(changes(first, few_samples));
    const ColouredDifferences<T> plan = plan_for(sketch);
    if (!plan.predicts(changes(plan, block_length), formula_rounding(batch.precision()) * sketch.terms()))
      return std::nullopt;
    return Stencil<T>(plan);
  }

  Stencil<T> stencil(const LinearModel<T>& guide);

  bool leapt_ = false;  // whether F went from no change to far too much as a chord grew a little
};

/// Chords along the variables that change F by a small, fixed part of its size. The guide's Jacobian may be
/// zero.
template <class T>
SVIP_COLD Stencil<T> NarrowDifferences<T>::stencil(const LinearModel<T>& guide) {
  constexpr std::int64_t pilot = 32;  // samples: the length need only be right to the tolerance
  constexpr T tolerance = 8;
  constexpr T cancelled_parts = 1000;    // of terms that cancel: the step then keeps four digits
  constexpr T shortest_power = T{0.65};  // of the precision: a third of the digits of x survive
  constexpr T longest = T{1e9};          // times the first guess
  constexpr T leap = 4;                  // a smooth map cannot go from nothing to too much within this factor
  if (std::optional<Stencil<T>> coloured = coloured_stencil(guide)) return std::move(*coloured);
  const T precision = this->batch().precision();
  const Frame<T> frame = Frame<T>::diagonal(natural_scale(guide.jacobian, this->set()));
  // Where F is small because large terms cancel, the step must still rise above their rounding error.
  const Vec<T> terms = magnitudes(guide.jacobian, guide.point).cwiseProduct(frame.scale);
  Vec<T> sizes = spread(guide, frame, false);
  for (Index j = 0; j < sizes.size(); ++j)
    sizes(j) = narrow_step(precision) *
               (std::sqrt(sizes(j)) * std::sqrt(sizes(j) + terms(j)) + terms(j) / cancelled_parts);
  sizes = frame.with_couplings(sizes, guide.jacobian);
  const auto tune = [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& direction) {
    const T start = narrow_step(precision) * own_size<T>(direction, guide.point, 1);
    const T shortest = std::pow(precision, shortest_power) * own_size<T>(direction, guide.point, 0);
    T longest_without_change = 0;
    T shortest_with_too_much = infinity<T>;
    const auto measure = [&](T length, const Chord<T>& chord) {
      const T q = chord_response(this->batch(), chord, frame, sizes, pilot);
      if (q == 0) longest_without_change = (std::max)(longest_without_change, length);
      if (q > tolerance) shortest_with_too_much = (std::min)(shortest_with_too_much, length);
      return q;
    };
    const T length =
        search_length<T>({start, shortest, longest * start, 1, tolerance, false}, chord_at, measure);
    leapt_ = leapt_ || shortest_with_too_much <= leap * longest_without_change;
    return chord_at(length);
  };
  return {this->set(), guide.point, frame, is_coarse(precision), precision, tune};
}

}  // namespace svip::detail
