// The means of the outcomes and the loss at a solution found with sparse algebra.
#pragma once

#include <svip/inference/outcome.hpp>
#include <svip/newton/sparse/inference.hpp>

namespace svip::detail {

/// An outcome's error is that of its own batch means, plus its change along each batch's part in the
/// estimate's.
template <class T>
class SparseOutcomes {
 public:
  /// All three must outlive this, and the findings must be usable.
  SparseOutcomes(SparseRun<T>& run, SparseInference<T>& inference, Findings<T>& found)
      : run_(&run), state_(&run.state), inference_(&inference), found_(&found) {}

  /// Among many variables the curvature of an outcome adds up to a bias, which is taken off. If this is
  /// interrupted, the findings stay as they were.
  SVIP_COLD void measure() {
    constexpr int bend_directions = 8;
    constexpr T leftover = T{1e-3};  // of a typical change, along a direction in which there is none
    const Index count = state_->outcomes.size();
    const Mat<T> noise = inference_->noise().bottomRows(count);
    const T stretch = std::sqrt(static_cast<T>(noise.cols()));  // makes a batch's part a standard error long
    const Vec<T> here = mean_outcomes(*run_, found_->estimate);
    const Vec<T> room = (run_->problem.set.upper() - found_->estimate)
                            .cwiseMin(found_->estimate - run_->problem.set.lower())
                            .cwiseMax(0);
    Mat<T> bends(count, bend_directions);
    Rng rng(0);
    for (Index k = 0; k < bend_directions; ++k) {
      const Vec<T> deviation = random_deviation(found_->own_face().factor, rng);
      // A move that a bound cuts short on one side would pass its slope off as a bend.
      const Vec<T> move = deviation.cwiseMin(room).cwiseMax(-room);
      bends.col(k) = midpoint(mean_outcomes<T>(*run_, found_->estimate + move),
                              mean_outcomes<T>(*run_, found_->estimate - move)) -
                     here;
    }
    const Vec<T> bias = bends.rowwise().mean();
    const Vec<T> value = here + state_->streamed.offset.tail(count) - bias;
    const Vec<T> doubt = row_norms<T>(bends.colwise() - bias) / std::sqrt(T{bend_directions - 1});
    std::vector<Outcome<T>> outcomes(static_cast<std::size_t>(count));
    for (const Candidate<T>& face : found_->candidates) {
      Mat<T> parts = noise;
      for (Index b = 0; b < parts.cols(); ++b)
        parts.col(b) += change_along(stretch * face.factor.col(b)) / stretch;
      for (Index j = 0; Outcome<T> & outcome : outcomes) {
        const T error = std::hypot(parts.row(j).norm(), doubt(j), solver_rounding<T>() * value(j));
        outcome.faces.push_back({value(j), error, {}, parts.row(j).transpose()});
        ++j;
      }
    }
    if (const Vec<T>& bias_at_bounds = inference_->bias_at_bounds(); bias_at_bounds.size() > 0) {
      const Vec<T> shifts = change_along(bias_at_bounds);
      for (Index j = 0; Outcome<T> & outcome : outcomes) outcome.bias = shifts(j++);
    }
    Vec<T> drift = Vec<T>::Zero(count);
    for (Index k = 0; k < found_->null_directions.cols(); ++k) {
      const Vec<T>& scale = inference_->problem().system().scale();
      const T length = Vec<T>(inference_->model().errors().cwiseProduct(scale)).norm();
      drift += change_along(length * found_->null_directions.col(k)).cwiseAbs();
    }
    for (Index j = 0; Outcome<T> & outcome : outcomes) {
      const bool is_loss = run_->problem.source.has_loss && j + 1 == count;
      if (!is_loss && drift(j) > leftover * outcome.faces.front().error)
        outcome.fault = differs_between_solutions(found_->outcome_name(j));
      if (!std::isfinite(value(j) + outcome.faces.front().error))
        found_->warnings.push_back(outcome.fault =
                                       not_finite(is_loss ? "the loss" : found_->outcome_name(j)));
      (is_loss ? found_->loss : found_->outcomes.emplace_back()) = std::move(outcome);
      ++j;
    }
  }

 private:
  /// Moves on the face keep its rows. Cutting one short at a bound may miss them by as much.
  [[nodiscard]] Vec<T> inside(const Vec<T>& y) const {
    return y.cwiseMax(run_->problem.set.lower()).cwiseMin(run_->problem.set.upper());
  }

  /// The change of the outcomes along a move. Each variable's end of the chord lies on the side with more
  /// room.
  Vec<T> change_along(const Vec<T>& move) {
    const Polyhedron<T>& set = run_->problem.set;
    const Vec<T>& x = found_->estimate;
    const Vec<T> room_above = set.upper() - x;
    const Vec<T> room_below = x - set.lower();
    const Vec<T> half = move.cwiseAbs() / 2;
    const Vec<T> middle = x + (half - room_below).cwiseMax(0) - (half - room_above).cwiseMax(0);
    const auto at = [&](const Vec<T>& y) { return mean_outcomes<T>(*run_, inside(y)); };
    return at(middle + move / 2) - at(middle - move / 2);
  }

  SparseRun<T>* run_;
  const SparseState<T>* state_;
  SparseInference<T>* inference_;
  Findings<T>* found_;
};

}  // namespace svip::detail
