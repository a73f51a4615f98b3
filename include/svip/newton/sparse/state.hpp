// The state of a run on sparse algebra, and its layout in every version of the checkpoints.
#pragma once

#include <svip/differences/mean_steps.hpp>
#include <svip/differences/sparsity.hpp>
#include <svip/newton/search.hpp>
#include <svip/newton/sparse/algebra.hpp>

namespace svip::detail {

/// The held samples show how F bends. The sums say how far f lies from theirs:
/// f(x) = held(x) + offset + D (x − point).
template <class T>
struct StreamedSums {
  std::int64_t count = 0;
  std::int64_t held = 0;  // of those, whose offset is zero
  Vec<T> point;           // the mean of the others' centres
  Vec<T> offset;          // of F, and then of the outcomes
  Vec<T> squares;         // of the residuals of F
  std::shared_ptr<Segments<T>> residuals = std::make_shared<Segments<T>>();  // which a result may keep
};

/// The run between two stages.
template <class T>
struct SparseState {
  JacobianKind kind = JacobianKind::given;
  SparseModel<T> held;  // at the centre
  Vec<T> outcomes;      // their means there
  Vec<T> multipliers;
  StreamedSums<T> streamed;
  SparseSum<T> correction;       // D
  std::int64_t differenced = 0;  // the streamed samples behind it
  // The squared relative error of one sample's Jacobian: in its effect on a typical solution, and in its
  // worst row.
  T roughness = 1;
  T worst_roughness = 0;
  T rarity = 1;  // one sample in so many touches a typical entry of F
  MeanSteps<T> steps{0, 1};
  Sparsity pattern;
  bool pattern_holds = true;  // on the latest stage's samples

  [[nodiscard]] bool is_smooth() const { return kind != JacobianKind::long_chords; }

  /// f at a point where the held samples have this value.
  [[nodiscard]] Vec<T> value_at(const Vec<T>& x, const Vec<T>& held_value) const {
    if (streamed.count == 0) return held_value;
    return held_value + streamed.offset.head(x.size()) + correction.times(x - streamed.point);
  }

  /// The model of all samples, from one of the held ones.
  [[nodiscard]] SparseModel<T> completed(SparseModel<T> model) const {
    if (streamed.count == 0 || model.jacobian.size() == 0) return model;
    model.count = streamed.count;
    model.value = value_at(model.point, model.value);
    model.deviations = (streamed.squares / static_cast<T>(streamed.count)).cwiseSqrt();
    model.jacobian.add(1, correction);
    return model;
  }
};

template <class T>
struct SparseRun : RunSetting<T> {
  explicit SparseRun(const RunSetting<T>& setting)
      : RunSetting<T>(setting), aids{[&pool = setting.pool] { pool.check_stop(); }} {
    state.kind = setting.problem.source.has_terms ? JacobianKind::given : JacobianKind::short_chords;
    state.held.point = setting.problem.start;
    state.correction = SparseSum<T>(setting.dimension());
    state.steps = {setting.dimension(), 1};
  }

  SparseAlgebra<T> algebra() { return {aids, state.multipliers}; }

  /// Whether a pass over the variables leaves the processor's cache, so that solves cost far more than
  /// samples do. Half as many samples are then held, and half as many batches kept.
  [[nodiscard]] bool is_huge() const { return this->dimension() > 250000; }

  /// Whether the centre is known to be near the solution.
  [[nodiscard]] bool is_near() const { return in_last_search || this->tally.drawn > 0; }

  /// The held samples among which each entry of F is touched so many times.
  [[nodiscard]] std::int64_t samples_to_see(T times) const {
    return (std::min<std::int64_t>)(this->batch.size(), std::llround(times * state.rarity));
  }

  /// How many batch sums of F to keep, of which between half and all are in use. A covariance matrix needs
  /// several for each variable.
  [[nodiscard]] Index segments() const {
    const Index for_errors = is_huge() ? 40 : 80;
    constexpr Index per_variable = 5;
    return this->request.only_sparse
               ? for_errors
               : std::clamp<Index>(this->request.samples + 1, for_errors, per_variable * this->dimension());
  }

  SVIP_COLD void transfer(Archive& archive, std::int64_t& calls) {
    SparseModel<T>& held = state.held;
    StreamedSums<T>& streamed = state.streamed;

    archive(calls, this->tally.drawn, this->tally.held, held.point, held.value, held.deviations,
            state.outcomes, held.jacobian, state.multipliers, streamed.count, streamed.point, streamed.offset,
            streamed.squares, *streamed.residuals, state.correction, state.differenced, state.roughness,
            state.pattern, state.pattern_holds);
    if (bool centre_is_solution = true; archive.version() == 2) {
      archive(centre_is_solution);
      state.kind = state.pattern.size() > 0 ? JacobianKind::short_chords : JacobianKind::given;
    }
    archive(this->tally.ended);
    if (archive.version() > 2)
      archive(state.kind, streamed.held, state.worst_roughness, state.rarity, state.steps);
    held.count = this->tally.held;
    Archive::require(fits());
  }

  SparseState<T> state;
  SparseAids aids;
  bool in_last_search = false;  // of the warm-up, from a solution of fewer samples

 private:
  [[nodiscard]] bool fits() const {
    const Index n = this->dimension();
    const Index rows = n + state.outcomes.size();
    const SparseModel<T>& held = state.held;
    const StreamedSums<T>& sums = state.streamed;
    return held.point.size() == n && held.value.size() == n && held.deviations.size() == n &&
           held.jacobian.size() == n && state.correction.size() == n &&
           (state.pattern.size() == n || (state.pattern.size() == 0 && state.kind == JacobianKind::given)) &&
           state.rarity >= 1 &&
           (sums.count == 0 ||
            (sums.count >= sums.held && sums.held >= 0 && sums.point.size() == n &&
             sums.squares.size() == n && sums.offset.size() == rows && sums.residuals->rows() == rows));
  }
};

}  // namespace svip::detail
