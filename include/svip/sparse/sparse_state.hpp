// What the steps of a sparse run work on.
#pragma once

#include <svip/automatic/run_setting.hpp>
#include <svip/jacobian/sparsity.hpp>
#include <svip/linalg/sparse_sum.hpp>

namespace svip::detail {

/// The batch sums of F that are kept. Between half of them and all are in use.
inline constexpr Index sparse_segments = 80;

/// The held samples at one point.
template <class T>
struct HeldPoint {
  Vec<T> x;
  Vec<T> value;
  Vec<T> noise;
  Vec<T> outcomes;
  SparseSum<T> jacobian;

  void transfer(Archive& archive) { archive(x, value, noise, outcomes, jacobian); }
};

/// The few held samples only show how F bends. The streamed ones say how far f lies from theirs:
/// f(x) = held(x) + offset + D (x − point).
template <class T>
struct StreamedSums {
  std::int64_t count = 0;
  Vec<T> point;    // the mean of their centres
  Vec<T> offset;   // of F, and then of the outcomes
  Vec<T> squares;  // of the residuals of F
  Segments<T> residuals;

  void transfer(Archive& archive) { archive(count, point, offset, squares, residuals); }
};

/// The run between two stages.
template <class T>
struct SparseState {
  std::int64_t drawn = 0;
  std::int64_t held_count = 0;
  HeldPoint<T> held;   // at the centre
  Vec<T> multipliers;  // there
  StreamedSums<T> streamed;
  SparseSum<T> correction;       // D
  std::int64_t differenced = 0;  // the streamed samples behind it
  T roughness = 1;               // the squared relative error of a solution from one sample's Jacobian
  Sparsity pattern;              // empty while the oracle's Jacobian is used
  bool pattern_holds = true;     // on the latest stage's samples
  bool balanced = false;         // whether the centre solves the model
  std::vector<Index> ended;      // the streams whose data have

  [[nodiscard]] Index dimension() const { return held.x.size(); }

  /// f at a point where the held samples have this value.
  [[nodiscard]] Vec<T> value_at(const Vec<T>& x, const Vec<T>& held_value) const {
    if (streamed.count == 0) return held_value;
    return held_value + streamed.offset.head(x.size()) + correction.times(x - streamed.point);
  }
  [[nodiscard]] Vec<T> value() const { return value_at(held.x, held.value); }

  [[nodiscard]] SparseSum<T> jacobian() const {
    SparseSum<T> sum = held.jacobian;
    sum.add(1, correction);
    return sum;
  }

  [[nodiscard]] Vec<T> noise() const {
    return streamed.count > 0 ? Vec<T>((streamed.squares / static_cast<T>(streamed.count)).cwiseSqrt())
                              : held.noise;
  }
  [[nodiscard]] Vec<T> errors() const {
    return noise() / std::sqrt(static_cast<T>(streamed.count > 0 ? streamed.count : held_count));
  }
  /// As for a LinearModel.
  [[nodiscard]] Vec<T> terms() const {
    return held.jacobian.times(held.x, true) + held.noise + held.value.cwiseAbs();
  }

  void transfer(Archive& archive) {
    archive(drawn, held_count, held, multipliers, streamed, correction, differenced, roughness, pattern,
            pattern_holds, balanced, ended);
  }

  [[nodiscard]] bool fits(Index n) const {
    const Index rows = n + held.outcomes.size();
    return held_count > 0 && held.x.size() == n && held.value.size() == n && held.noise.size() == n &&
           held.jacobian.size() == n && correction.size() == n &&
           (pattern.size() == 0 || pattern.size() == n) &&
           (streamed.count == 0 ||
            (streamed.count > 0 && streamed.point.size() == n && streamed.squares.size() == n &&
             streamed.offset.size() == rows && streamed.residuals.rows() == rows));
  }
};

template <class T>
struct SparseContext : RunSetting<T> {
  SparseContext(const Problem<T>& given, const Options& chosen, const Network& network)
      : RunSetting<T>(given, chosen, network, 0) {}

  SparseState<T> state;
};

}  // namespace svip::detail
