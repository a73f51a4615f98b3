// The held samples' problem on a staircase, with its cuts and the solver that suits it.
#pragma once

#include <svip/cuts/centres.hpp>
#include <svip/cuts/controls.hpp>
#include <svip/cuts/regrets.hpp>
#include <svip/inference/outcome.hpp>

namespace svip::detail {

/// The bundle method serves a loss for as long as its planes lie under it. Analytic centres need no loss, but
/// take only up to 40 variables.
template <class T>
class Staircase {
 public:
  /// The search starts at x. The run must outlive this.
  SVIP_COLD Staircase(DenseRun<T>& run, WeightedBatch<T> batch, const Vec<T>& x, const Vec<T>& scales)
      : run_(&run), by_losses_(run.problem.source.has_loss), bundle_(std::move(batch), by_losses_) {
    move_to(x, scales);
  }

  [[nodiscard]] Bundle<T>& bundle() { return bundle_; }
  [[nodiscard]] bool is_by_losses() const { return by_losses_; }
  [[nodiscard]] bool is_convex() { return model().is_convex(); }

  /// The cuts stay.
  void move_to(const Vec<T>& x, const Vec<T>& scales) {
    start_ = x;
    scales_ = scales;
    proximal_.reset();
    model_.reset();
    centres_.reset();
  }

  LowerModel<T>& model() {
    if (bundle_.cuts().empty() && !bundle_.add(start_).finite()) throw not_finite_nearby(run_->batch.size());
    if (!model_)
      model_.emplace(bundle_, run_->problem.set, scales_, run_->problem.source.loss_precision,
                     run_->ramps_at(start_));
    return *model_;
  }

  StaircaseSolver<T>& solver() {
    if (by_losses_) return proximal();
    if (!centres_) centres_.emplace(bundle_, run_->problem.set, start_, scales_, run_->precision());
    return *centres_;
  }

  SVIP_COLD Vertex<T> vertex(
      bool roughly, const std::function<bool()>& is_spent = [] { return false; }) {
    Vertex<T> found = solver().vertex(roughly, is_spent);
    if (by_losses_ && run_->dimension() <= most_stepped_variables &&
        !(is_convex() && (found.solves || !is_near(found.point)))) {
      by_losses_ = false;
      found = solver().vertex(roughly, is_spent);
    }
    return found;
  }

  /// Gives the findings the optimal value and the gap of their estimate. `inflation` is that of the noise.
  SVIP_COLD Regrets<T> add_value(Findings<T>& found, T inflation) {
    const Index n = run_->dimension();
    // Regrets are sought within a few scales, which must therefore reach as far as the intervals do.
    constexpr std::size_t middle_score = span_scores.size() / 2;
    Vec<T> scales = scales_;
    for (Index j = 0; j < std::ssize(found.spans); ++j)
      for (const Moves<T>& moves :
           {found.spans[static_cast<std::size_t>(j)].below, found.spans[static_cast<std::size_t>(j)].above})
        if (const T reach = moves.distances[middle_score]; std::isfinite(reach))
          scales(j) = (std::max)(scales(j), reach);
    if (scales != scales_) move_to(found.estimate, scales);
    const Cut<T> here = bundle_.add(found.estimate);
    if (!here.finite()) throw not_finite_nearby(run_->tally.drawn);
    WeightedMean<T> loss = bundle_.batch().latest_mean(Vec<T>::Unit(n + 1, n));
    loss.error *= inflation;
    Regrets<T> regrets(proximal(), here, inflation);
    regrets.refine((std::min<Index>)(10 + 2 * n, std::clamp<Index>(usual_passes - std::ssize(bundle_.cuts()),
                                                                   usual_passes / 4, usual_passes / 2)));
    record(found, regrets, loss);
    return regrets;
  }

  /// The same for the best point so far of a search that was stopped, which becomes the estimate.
  SVIP_COLD void add_bounds(Findings<T>& found) {
    if (!bundle_.has_losses() || bundle_.cuts().empty()) return;
    // The error of the loss is then known only from the resamples.
    const auto student = static_cast<T>(
        std::sqrt(PivotDistribution{resamples}.quantile(level_of(span_scores[0]), 1)) / span_scores[0]);
    const Cut<T> best = proximal().cut(model().best_cut(Vec<T>::Zero(scales_.size())));
    Regrets<T> regrets(proximal(), best, 1);
    found.estimate = best.point;
    found.spread = Spread::spans;
    found.candidates = {{best.point, {}}};
    found.message =
        "the run was stopped before it had intervals for the variables. The estimate is the best decision so "
        "far, and the gap and the optimal value have the bounds that were known. Allow more time.";
    record(found, regrets,
           {best.loss, student * best.noise.row(scales_.size()).norm() / std::sqrt(T{resamples})});
    const T near = regrets.excess();
    regrets.look_everywhere();
    found.gap = regrets.gap();
    for (T& distance : found.loss.span.below.distances)
      distance =
          regrets.excess() < infinity<T> ? distance + (std::max)(regrets.excess() - near, T{0}) : infinity<T>;
  }

 private:
  /// For a search and its gap together, which takes between a quarter and a half. More would only tighten it.
  static constexpr Index usual_passes = 220;

  /// A search that ends there has not run away.
  [[nodiscard]] bool is_near(const Vec<T>& x) const {
    constexpr T far = T{1e8};  // scales
    return each(x - start_).over(scales_).norm() < far;
  }

  ProximalSolver<T>& proximal() {
    if (!proximal_) proximal_.emplace(bundle_, model(), scales_);
    return *proximal_;
  }

  /// The samples' least loss lies within the excess under the estimate's. It is itself too low by a regret,
  /// which the rest of the gap bounds.
  void record(Findings<T>& found, Regrets<T>& regrets, const WeightedMean<T>& loss) const {
    found.gap = regrets.gap();
    found.loss = {};
    found.loss.faces.push_back({loss.value, loss.error});
    found.loss.span.blur = point_rounding(run_->precision()) * std::abs(loss.value);
    const WeightedMean<T> gain{0, loss.error, -loss.skew};
    for (std::size_t i = 0; i < span_scores.size(); ++i) {
      const auto z = static_cast<T>(span_scores[i]);
      found.loss.span.below.distances[i] = gain.reach(z) - z * loss.error + regrets.excess();
      found.loss.span.above.distances[i] =
          loss.reach(z) - z * loss.error +
          (std::isfinite(regrets.excess())
               ? (std::max)(found.gap(level_of(span_scores[i])) - regrets.excess(), T{0})
               : T{0});
    }
  }

  DenseRun<T>* run_;
  bool by_losses_;
  Bundle<T> bundle_;
  Vec<T> start_;
  Vec<T> scales_;
  std::optional<LowerModel<T>> model_;
  std::optional<ProximalSolver<T>> proximal_;
  std::optional<CentreSolver<T>> centres_;
};

}  // namespace svip::detail
