// A first look at a loss of many variables, which costs a few passes however many there are.
#pragma once

#include <svip/cuts/scales.hpp>
#include <svip/differences/coloured_lengths.hpp>
#include <svip/differences/loss_differences.hpp>
#include <svip/newton/approach.hpp>

namespace svip::detail {

/// The entries of a gradient have the units of the loss over those of x, but their sizes also differ among
/// variables of one unit. So a variable's scale follows the size of its entry only as far as there is
/// evidence for unlike units, times a length that one chord gives for all.
template <class T>
class LossSurvey {
 public:
  /// `is_near` says whether x is near the solution. The batch and the set must outlive this.
  SVIP_COLD LossSurvey(HeldBatch<T>& batch, const Polyhedron<T>& set, const Vec<T>& x, bool is_near)
      : batch_(&batch), set_(&set), model_(batch.model_at(x, false, 2 * pilot)) {
    if (!model_.finite()) return;
    constexpr T part = T{0.25};  // of its size, by which an entry of F changes over the scales
    const Vec<T> sizes = each(model_.value).abs() + model_.noise();
    weights_ = (each(sizes) > solver_rounding(batch.precision()) * sizes.maxCoeff())
                   .select(each(sizes).inverse(), 0);
    scales_ = units(is_near);
    scale_from_rows(set, scales_);
    NearestPoint<T> nearest(set, scales_);
    Rng rng(0);
    const Vec<T> way = scales_.unaryExpr([&](T scale) { return rng() % 2 == 0 ? scale : -scale; });
    const auto chord_at = [&](T t) {
      Chord<T> chord{nearest(x + t * way), nearest(x - t * way)};
      chord.length = each(chord.high - chord.low).over(scales_).largest();
      return chord;
    };
    const T root = std::sqrt(static_cast<T>(x.size()));
    const auto change = [&](const Vec<T>& high, const Vec<T>& low) {
      return change_along<T>(batch, batch.first(pilot), {high, low}, sizes) / (part * root);
    };
    const T size = each(x).over(scales_).norm() / root;
    const T start = size > 0 ? size : own_size<T>(way, x, 1);
    const T length =
        step_length<T>(chord_at, change, start, step_blur(size, batch.precision())).value_or(start);
    chord_ = chord_at(length);
    const Vec<T> widths = set.upper() - set.lower();
    scales_ = (each(widths) > 0).select(each(widths).at_most(length * scales_), length * scales_);
  }

  [[nodiscard]] bool finite() const { return model_.finite(); }
  [[nodiscard]] const Vec<T>& scales() const { return scales_; }

  /// Whether some sample's loss has a kink nearby.
  [[nodiscard]] SVIP_COLD bool finds_kinks() const {
    return jumps_among_many(*batch_, chord_, weights_, pilot);
  }

  /// For SDA from here, on about so many samples.
  [[nodiscard]] Bearing<T> bearing(std::int64_t samples) const { return {scales_, 1, samples, true, false}; }
  [[nodiscard]] const LinearModel<T>& model() const { return model_; }

  /// Wide differences give each variable its interval if each sample has kinks of its own, or if those that
  /// many share are `fine`.
  enum class Kinks {
    fine,
    broad,   // so that a kink moves several entries
    coarse,  // so that a long chord spans under three
  };

  /// The worst of a few, each of which may show only one of the two signs of broad ones. `ramps` are their
  /// widths, for a differenced loss.
  [[nodiscard]] SVIP_COLD Kinks kinks(const Vec<T>& ramps) const {
    constexpr int probes = 10;
    constexpr T coarse = T{0.12};  // a share of the samples
    constexpr T few_entries = T{2.5};
    const Vec<T>& x = model_.point;
    NearestPoint<T> nearest(*set_, scales_);
    Rng rng(1);
    Step<T> most;
    for (int tried = 0, found = 0; tried < 4 * probes && found < probes; ++tried) {
      const auto j = static_cast<Index>(rng() % static_cast<std::uint64_t>(x.size()));
      const std::optional<Step<T>> step =
          step_on<T>(axis_chord(nearest, *set_, x, j, scales_(j)), *batch_, values(), ramps);
      if (!step) continue;
      ++found;
      most = {(std::max)(most.share, step->share), (std::max)(most.entries, step->entries)};
      if (most.share > coarse) return Kinks::coarse;
      if (most.share > 0 && most.entries > few_entries) return Kinks::broad;
    }
    return Kinks::fine;
  }

 private:
  static constexpr std::int64_t pilot = 24;
  static constexpr T no_work = T{1e-4};  // of the largest x_j F_j: a variable with less is as good as zero

  /// Up to a common factor; zero where F says nothing. Near the solution the evidence is how x itself follows
  /// the weights, by least squares in logarithms. Before that, it is a weight far from the others.
  [[nodiscard]] Vec<T> units(bool is_near) const {
    constexpr T unlike = 30;
    const Truths<T> known = each(weights_) > 0;
    const auto centred = [](const Vec<T>& values, const Truths<T>& among) -> Vec<T> {
      const Vec<T> logs = among.select(each(values).abs().log(), 0);
      return among.select(each(logs) - logs.sum() / static_cast<T>(among.count()), 0);
    };
    const Vec<T> logs = centred(weights_, known);
    const Vec<T> work = each(model_.point).over(weights_).abs();
    const Truths<T> used = known && each(work) > no_work * known.select(work, 0).maxCoeff();
    const Vec<T> sizes = centred(weights_, used);
    if (is_near && sizes.norm() > 0) {
      const T slope = std::clamp(sizes.dot(centred(model_.point, used)) / sizes.squaredNorm(), T{0}, T{1});
      return known.select(each(slope * logs).exp(), 0);
    }
    return known.select(each(logs - each(logs).within(-std::log(unlike), std::log(unlike))).exp(), 0);
  }

  [[nodiscard]] SampleValues<T> values() const {
    return [this](const Vec<T>& x, const std::vector<Index>& samples) {
      return scaled(weights_, batch_->values_at(x, samples));
    };
  }

  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  LinearModel<T> model_;
  Vec<T> weights_;
  Vec<T> scales_;
  Chord<T> chord_;  // over which F changes as the scales say
};

}  // namespace svip::detail
