// How a thrifty run comes near its solution: by SDA on spare samples, which needs no secant.
#pragma once

#include <svip/differences/loss_scales.hpp>
#include <svip/newton/dense/kept_chords.hpp>

namespace svip::detail {

/// It moves the model of the held samples, which has no Jacobian yet.
template <class T>
class ThriftyStart {
 public:
  /// The run must outlive this.
  explicit ThriftyStart(DenseRun<T>& run) : run_(&run) {}

  /// The best point so far; empty if SDA has not run.
  [[nodiscard]] Vec<T> best() const { return sda_ ? sda_->best() : Vec<T>(); }

  /// Goes where SDA leads, with the sign of F under which its iterates turn. Returns whether they do.
  SVIP_COLD bool approach(LinearModel<T>& model) {
    constexpr int most_restarts = 6;
    for (const T sign : {T{1}, T{-1}}) {
      if (sign < 0 && run_->problem.source.has_loss) break;
      if (!leads(model, sign)) continue;
      // In a narrow valley the reaches may shrink before its end, so SDA starts again while that is paid for.
      for (int round = 0; round < most_restarts && sda_->is_far(model) && has_most_calls(); ++round)
        if (!leads(model, sign)) break;
      hold_rare_events(model);
      return true;
    }
    return false;
  }

  /// The held samples may lack the events that make the noise. Once it has settled, SDA has met more.
  [[nodiscard]] LinearModel<T> with_its_noise(LinearModel<T> model) const {
    if (!sda_->has_settled()) return model;
    model.scatter.diagonal() =
        each(model.scatter.diagonal()).at_least(static_cast<T>(model.count) * sda_->variances());
    return model;
  }

  /// Newton's steps with jumps reach only as far as the chords, so SDA goes on with those as its scales.
  /// `refit` fits them at a new point.
  SVIP_COLD void polish(LinearModel<T>& model, const KeptChords<T>& chords,
                        const std::function<void(const LinearModel<T>&)>& refit) {
    constexpr std::int64_t parts = 8;  // of the samples
    constexpr std::int64_t per_variable = 200;
    constexpr T stale = T{1.5};  // half chords
    constexpr int most_rounds = 3;
    const std::int64_t samples =
        (std::min<std::int64_t>)(run_->expected_samples() / parts, per_variable * run_->dimension());
    run_->tally.spare -= sda_->drawn();
    for (int round = 0; round < most_rounds; ++round) {
      const Vec<T> start = model.point;
      move_to(model, sda_->averaged(with_its_noise(model), row_norms(chords.at(start).steps()) / 2, samples));
      const Vec<T> way = chords.measure(model.point - start);
      if (way.norm() > stale) refit(with_its_noise(model));
      if (each(way).largest() < 2 * stale || 2 * run_->calls_left() < run_->budget.total()) break;
    }
    run_->tally.spare += sda_->drawn();
  }

 private:
  [[nodiscard]] bool has_most_calls() const { return 4 * run_->calls_left() > 3 * run_->budget.total(); }

  /// One run of SDA, with each variable's size as its first reach.
  SVIP_COLD bool leads(LinearModel<T>& model, T sign) {
    constexpr std::int64_t call_parts = 5;  // beyond which Newton's method may be quicker
    constexpr std::int64_t least =
        8;  // times the samples of a small secant, which Newton's method would need
    constexpr std::int64_t spare_parts = 4;  // of the samples
    const Bearing<T> bearing{each(model.point).abs().at_least(1),
                             0,
                             0,
                             false,
                             false,
                             (run_->request.samples - model.count - run_->tally.spare) / spare_parts,
                             (std::max)(run_->calls_left() / run_->value_calls() / call_parts,
                                        least * fewest_differenced(run_->dimension()))};
    const std::optional<Vec<T>> x =
        sda_.emplace(run_->batch, run_->problem.set, algebra_, bearing, sign).from(model);
    run_->tally.spare += sda_->drawn();
    if (x && !run_->problem.source.has_map)
      run_->use_loss_scales(loss_scales(run_->batch, run_->problem.set, *x, false));
    return x && move_to(model, *x);
  }

  /// Unless F is not finite there.
  bool move_to(LinearModel<T>& model, const Vec<T>& x) {
    LinearModel<T> there = run_->batch.model_at(x, false);
    if (!there.finite()) return false;
    model = std::move(there);
    return true;
  }

  /// Whether nearly all held samples agree on some entry of F that has noise.
  [[nodiscard]] bool lacks_events(const Vec<T>& x) const {
    constexpr Index enough = 3;  // that differ from the rest
    const Mat<T> values = run_->batch.values_at(x, run_->batch.first(run_->batch.size()));
    for (Index j = 0; j < values.rows(); ++j)
      for (Index i = 0; i < enough && i < values.cols() && sda_->is_noisy()(j); ++i)
        if ((values.row(j).array() != values(j, i)).count() < enough) return true;
    return false;
  }

  /// Doubles the held samples while they lack events, as far as that is paid for.
  SVIP_COLD void hold_rare_events(LinearModel<T>& model) {
    const auto is_paid = [&](std::int64_t size) {
      return size * run_->newton_price() <= run_->calls_left() &&
             size + run_->tally.spare <= run_->request.samples;
    };
    for (std::int64_t size = 2 * model.count;
         size == 2 * model.count && is_paid(size) && lacks_events(model.point); size *= 2) {
      run_->batch.hold(size);
      if (run_->request.failures > 0) run_->batch.screen(model.point, true);
      if (!move_to(model, Vec<T>(model.point))) run_->fail_at(run_->batch.bad_sample());
    }
  }

  DenseRun<T>* run_;
  DenseAlgebra<T> algebra_;
  std::optional<Approach<T, DenseAlgebra<T>>> sda_;
};

}  // namespace svip::detail
