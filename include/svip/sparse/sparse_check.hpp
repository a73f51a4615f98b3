// Compares a sparse run's answer with F itself, and measures its outcomes.
#pragma once

#include <svip/inference/outcome.hpp>
#include <svip/jacobian/halving.hpp>
#include <svip/sparse/sparse_inference.hpp>

namespace svip::detail {

inline constexpr const char* no_jumps =
    "F has jumps, which the sparse path cannot difference. Smooth them, or keep to at most 5,000 variables "
    "without Options::sparse.";

/// Whether some held sample's F jumps on the chord, by more than the rounding of its `terms`.
template <class T>
SVIP_COLD bool sees_jump_on(HeldBatch<T>& batch, const Chord<T>& chord, const Vec<T>& terms) {
  constexpr int past_ramps = 12;  // halvings: the sparse path differences anything wider
  constexpr Index most_samples = 4 * block_length;
  const Index together = cached_samples(terms.size());
  const Vec<T> weights = (terms.array() > 0).select(terms.cwiseInverse(), 0);
  const SampleValues<T> at = [&](const Vec<T>& x, const std::vector<Index>& samples) {
    return scaled(weights, batch.values_at(x, samples));
  };
  for (Index first = 0; first < (std::min<Index>)(batch.size(), most_samples); first += together)
    if (Halving<T> halving(ChordValues<T>::on(chord, batch.cyclic(together, first), at), at,
                           flat_rounding(batch.precision()));
        halving.halve(past_ramps) && halving.keeps_roughness())
      return true;
  return false;
}

/// Each stage has compared the model with F at its centre. This looks in random directions as far as the
/// intervals reach, where every coordinate is tried at once.
template <class T>
class SparseCheck {
 public:
  /// All three must outlive the check, and the findings must be usable.
  SparseCheck(SparseContext<T>& run, const SparseInference<T>& inference, Findings<T>& found)
      : run_(&run), state_(&run.state), inference_(&inference), found_(&found) {}

  /// Returns false if the oracle's Jacobian is wrong.
  SVIP_COLD bool apply() {
    constexpr int directions = 4;

    constexpr T far_from_linear = T{1.5};
    constexpr T rough = T{0.01};  // the squared relative error of the Jacobian
    const Vec<T> errors = row_norms(found_->own_face().factor);
    Vec<T> gaps = Vec<T>::Zero(errors.size());
    Rng rng(0);
    for (int direction = 0; direction < directions; ++direction) {
      const Vec<T> deviation = reach * random_deviation(found_->own_face().factor, rng);
      const Chord<T> chord{inside(state_->held.x + deviation), inside(state_->held.x - deviation)};
      if (direction == 0 &&
          sees_jump_on<T>(run_->batch, chord, state_->terms() + state_->held.jacobian.times(deviation, true)))
        return refuse(no_jumps);
      if (direction == 0 && state_->pattern.size() == 0 && misses_tangent(chord.high, errors) &&
          misses_tangent(chord.low, errors))
        return false;
      gaps = gaps.cwiseMax(followed_gap(chord.high, errors)).cwiseMax(followed_gap(chord.low, errors));
    }
    if (!state_->pattern_holds)
      return refuse(
          "which variables F depends on changes from sample to sample, so differences on the sparse path "
          "miss some. Give the oracle `add_jacobian`.");
    if (!state_->balanced)
      return refuse(
          "F is not in balance at the last point of the search. There may be no solution unless the "
          "variables are bounded; otherwise give a better start point, or take more samples.");
    const auto bent =
        (errors.array() > 0 && gaps.array() > notable * errors.array() + point_rounding(run_->precision()) *
                                                                             found_->estimate.array().abs())
            .eval();
    found_->check = "F agrees with the linear model at the estimate";
    found_->check += bent.any() ? text(", but not towards the ends of ", bent.count(),
                                       " of the intervals, which are widened by the difference")
                                : " and towards the ends of the intervals";
    if (bent.any()) found_->blur = bent.select(gaps, 0);
    if ((bent && gaps.array() > far_from_linear * errors.array()).any())
      found_->warnings.emplace_back(bend_warning);
    if (state_->roughness > rough * static_cast<T>(state_->differenced + state_->held_count))
      found_->warnings.emplace_back(
          "the solution is weakly identified: the slope of F is not far above its own noise, so intervals "
          "may be too narrow. Take more samples.");
    if (found_->outcomes_pending) measure_outcomes();
    return true;
  }

 private:
  /// In standard errors, as the root mean square: the farthest of a few directions then reaches about to an
  /// interval's end.
  static constexpr T reach = T{1.5};

  static constexpr T notable = T{0.05};  // of a standard error

  bool refuse(const char* cause) {
    found_->check = "F disagrees with the linear model at its solution";
    found_->null_directions = {};
    found_->mark_failed(Status::no_solution, cause);
    return true;
  }

  /// Moves on the face keep its rows. Cutting one short at a bound may miss them by as much.
  [[nodiscard]] Vec<T> inside(const Vec<T>& y) const {
    return y.cwiseMax(run_->problem.set.lower()).cwiseMin(run_->problem.set.upper());
  }

  /// How far the solution moves for what the held Jacobian misses over a part of the way to y, per whole way.
  Vec<T> gap_at(const Vec<T>& y, T part) {
    const HeldPoint<T>& held = state_->held;
    const Vec<T> move = part * (y - held.x);
    Vec<T> miss = held_moments<T>(*run_, held.x + move).first - held.value - held.jacobian.times(move);
    miss = (miss.array().abs() <= 4 * run_->precision() * state_->terms().array()).select(0, miss);
    return all_finite(miss) ? Vec<T>(inference_->problem().answer(miss / part)) : Vec<T>(y - held.x);
  }

  /// The size of the gap at y. Where F flattens, the gap there leads farther out, to a larger one.
  Vec<T> followed_gap(const Vec<T>& y, const Vec<T>& errors) {
    constexpr int most_rounds = 5;
    const Vec<T> outwards = (y - state_->held.x).cwiseSign();
    const Vec<T> first = gap_at(y, 1);
    Vec<T> farther = first.cwiseProduct(outwards).cwiseMax(0);
    for (int round = 0; round < most_rounds && (farther.array() > notable * errors.array()).any(); ++round)
      farther =
          farther.cwiseMax(gap_at(inside(y + farther.cwiseProduct(outwards)), 1).cwiseProduct(outwards));
    return farther.cwiseMax(first.cwiseAbs());
  }

  /// A wrong slope shows over a short way as over the whole, unlike a bend or rounding. A kink upsets only a
  /// few coordinates.
  bool misses_tangent(const Vec<T>& y, const Vec<T>& errors) {
    constexpr T tolerance = T{0.1};
    constexpr T most_wrong = T{0.002};
    // So short that a bend hardly shows, and so long that rounding does not.
    const T part = is_single(run_->precision()) ? T{1} / 32 : T{1} / 1024;
    const Vec<T> gaps = gap_at(y, part);
    const Vec<T> whole = gap_at(y, 1);
    const auto wrong = (errors.array() > 0 && gaps.array().abs() > tolerance * reach * errors.array() &&
                        (gaps - whole).array().abs() < whole.array().abs())
                           .count();
    return static_cast<T>(wrong) > most_wrong * static_cast<T>((errors.array() > 0).count());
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

  /// Among many variables the curvature of an outcome adds up to a bias, which is taken off.
  void measure_outcomes() {
    constexpr int bend_directions = 8;
    constexpr T leftover = T{1e-3};  // of a typical change, along a direction in which there is none
    const Index count = state_->held.outcomes.size();
    const Mat<T> noise = inference_->noise().bottomRows(count);
    const T stretch = std::sqrt(static_cast<T>(noise.cols()));  // makes a batch's part a standard error long
    const Vec<T> here = mean_outcomes(*run_, found_->estimate);
    Mat<T> bends(count, bend_directions);
    Rng rng(0);
    for (Index k = 0; k < bend_directions; ++k) {
      const Vec<T> deviation = random_deviation(found_->own_face().factor, rng);
      bends.col(k) = midpoint(mean_outcomes(*run_, inside(found_->estimate + deviation)),
                              mean_outcomes(*run_, inside(found_->estimate - deviation))) -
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
    Vec<T> drift = Vec<T>::Zero(count);
    for (Index k = 0; k < found_->null_directions.cols(); ++k) {
      const Vec<T>& scale = inference_->problem().system().scale();
      const T length = Vec<T>(state_->errors().cwiseProduct(scale)).norm();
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
    found_->outcomes_pending = false;
  }

  SparseContext<T>* run_;
  const SparseState<T>* state_;
  const SparseInference<T>* inference_;
  Findings<T>* found_;
};

}  // namespace svip::detail
