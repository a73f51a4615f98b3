// A sparse linear model near its estimate, as the check sees it.
#pragma once

#include <svip/newton/answer_check.hpp>
#include <svip/newton/sparse/inference.hpp>

namespace svip::detail {

/// As a DenseLocalModel, for the coordinates on the estimate's own face. A line costs a sparse solve, and
/// each look at F takes all held samples.
template <class T>
class SparseLocalModel {
 public:
  using Scalar = T;

  /// All three must outlive this.
  SparseLocalModel(SparseRun<T>& run, SparseInference<T>& inference, const Findings<T>& found)
      : run_(&run),
        inference_(&inference),
        nearest_(run.algebra().nearest(run.problem.set, inference.problem().system().scale())),
        errors_(row_norms(found.own_face().factor)),
        factor_(&found.own_face().factor),
        is_unique_(found.ok()) {
    const Vec<T> alone = model().errors().cwiseProduct(inference.problem().system().scale().cwiseAbs2());
    for (Index j = 0; j < errors_.size(); ++j)
      // With jumps, the gaps of tied entries do not cancel as their noise does.
      if (is_cancelled(errors_(j), alone(j)) || (!is_smooth() && !found.identifies(j))) errors_(j) = 0;
  }

  [[nodiscard]] const RunSetting<T>& run() const { return *run_; }
  [[nodiscard]] const SparseModel<T>& model() const { return inference_->model(); }
  [[nodiscard]] const SparseModel<T>& held() const { return run_->state.held; }
  [[nodiscard]] bool is_smooth() const { return run_->state.is_smooth(); }
  [[nodiscard]] Vec<T> slack() const { return run_->state.steps.slack(); }
  Vec<T> nearest(const Vec<T>& y) { return nearest_(y); }

  [[nodiscard]] std::int64_t samples_for(std::int64_t /*wanted*/) const { return run_->batch.size(); }
  [[nodiscard]] Vec<T> held_change(const Vec<T>& step, std::int64_t /*samples*/) const {
    return held().jacobian.times(step);
  }

  [[nodiscard]] Vec<T> variances(const Mat<T>& weights) const {
    if (weights.size() == 0) return model().noise().cwiseAbs2();
    Mat<T> padded = Mat<T>::Zero(weights.rows(), inference_->noise().rows());
    padded.leftCols(weights.cols()) = weights;
    return static_cast<T>(model().count) * row_norms(product(padded, inference_->noise())).cwiseAbs2();
  }

  [[nodiscard]] const Vec<T>& errors() const { return errors_; }
  /// None, since they would fill an n × n matrix.
  [[nodiscard]] Mat<T> weights() const { return {}; }
  /// An entry that is not finite stays so, and leaves the others alone.
  Vec<T> response(const Vec<T>& change) {
    const auto finite = change.array().isFinite().eval();
    return finite.select(-inference_->problem().answer(finite.select(change, 0)), change);
  }

  /// A coordinate that is not identified has no line.
  [[nodiscard]] Index most_lines() const {
    constexpr Index most_work = 20000000;  // numbers in the held samples' F, over all lines
    return !is_unique_ ? 0 : std::clamp<Index>(most_work / (errors_.size() * run_->batch.size()), 2, 40);
  }

  /// The others follow as they would if the entries of F had independent noise, which keeps the line local.
  /// Where that is far from true, or the batches outnumber the variables, they follow as in the batches.
  SVIP_COLD ScoreLine<T> line(Index j) {
    if (!transposed_) transposed_.emplace(inference_->transposed_on(inference_->problem().active()));
    const Vec<T> weights = -transposed_->answer(Vec<T>::Unit(errors_.size(), j));
    constexpr T most_ratio = 2;  // of the two variances, which is well beyond the batches' own error
    Vec<T> direction = response(weights.cwiseProduct(model().errors().cwiseAbs2()));
    if (const T ratio = direction(j) / (errors_(j) * errors_(j));
        errors_.size() < factor_->cols() || ratio > most_ratio || most_ratio * ratio < 1)
      direction = times<T>(*factor_, factor_->row(j).transpose());
    if (!(direction(j) > 0))
      return {Mat<T>::Zero(1, weights.size()), Vec<T>::Zero(weights.size()), errors_(j)};
    return {transposed<T>(weights), errors_(j) / direction(j) * direction, errors_(j)};
  }

  void fit_region(ScoreGauge<SparseLocalModel>& /*gauge*/, T /*bend*/, bool /*slope_varies*/) {}

 private:
  SparseRun<T>* run_;
  SparseInference<T>* inference_;
  SparseNearest<T> nearest_;
  Vec<T> errors_;
  const Mat<T>* factor_;
  bool is_unique_;
  std::optional<SparseVi<T>> transposed_;
};

}  // namespace svip::detail
