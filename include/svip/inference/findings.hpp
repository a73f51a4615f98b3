// What an estimator hands to a Result.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <svip/core/resampling.hpp>
#include <svip/inference/evidence.hpp>
#include <svip/inference/interval_shape.hpp>
#include <svip/inference/span.hpp>
#include <svip/linalg/quantiles.hpp>
#include <utility>
#include <vector>

namespace svip::detail {

/// A constraint is uncertain, and a face plausible, within this many standard errors.
inline constexpr int uncertain_z = 2;

/// Whether a standard error is only what errors in the Jacobian leave of noise that cancels. `terms` is what
/// it would be if none did.
template <class T>
bool is_cancelled(T error, T terms) {
  constexpr T leftover = T{1e-5};  // above the error of differences
  return error <= leftover * terms;
}

/// The fewest samples that give n variables a covariance with as many degrees of freedom to spare.
constexpr Index fewest_samples(Index n) { return 2 * n + 2; }

/// The estimate on one face.
template <class T>
struct Candidate {
  Vec<T> estimate;
  Mat<T> factor;  // covariance = factor · factorᵀ, so no variance can round below zero
  Vec<T> multipliers{};
  Vec<T> multiplier_errors{};
  T violation_z = 0;  // by how many standard errors its worst slack or multiplier is negative
  Mat<T> edges{};     // for each inactive constraint within two standard errors, the unit noise that nears it
  Vec<T> edge_z{};    // and its slack, in standard errors
  Mat<T> sensitivity{};  // Z G⁻¹ Zᵀ: how far a unit error in f moves the estimate
  Mat<T> batches{};      // the part of each batch of samples in the estimate's error, if known
};

/// A quantity on one face. `sensitivity` is to each source of noise; it is needed only to meet the face's
/// edges.
template <class T>
struct Measured {
  T value;
  T error;
  Vec<T> sensitivity{};
  Vec<T> batches{};
};

/// The mean of a quantity at the solution.
template <class T>
struct Outcome {
  std::vector<Measured<T>> faces;  // one for each candidate
  Vec<T> gradient;                 // empty for the loss
  std::string fault;               // why it has no interval, if so
  Span<T> span{};                  // on a staircase: how it moves with the solution
  T bias = 0;                      // the most by which it may be too high, or too low if negative

  [[nodiscard]] T estimate() const { return faces.front().value; }
};

/// For levels so high that a constraint which seems active may not be. Each coordinate may then lie
/// (z − score) · error from its estimate.
template <class T>
struct Releases {
  Vec<T> errors;
  Vec<T> scores;
};

/// A direction in which the solution may lie arbitrarily far away.
template <class T>
struct Ray {
  Vec<T> direction;  // entries that are only rounding are zero
  T violation_z;     // by how many standard errors f would have to differ
};

/// What a region compares with its threshold.
template <class T>
struct RegionStatistic {
  std::function<T(const Vec<T>&)> at;
  Index degrees;
};

/// The box of the spans' simultaneous intervals.
template <class T>
std::function<RegionStatistic<T>()> box_region(const std::vector<Span<T>>& spans, const Vec<T>& estimate) {
  return [=] {
    return RegionStatistic<T>{[=](const Vec<T>& x) { return box_statistic<T>(spans, x - estimate); }, 1};
  };
}

inline std::string too_few_message(Index n, std::int64_t samples, std::int64_t fewest = 0) {
  return text(n, " variables need at least ", fewest > 0 ? fewest : fewest_samples(n),
              " samples, but there are ", samples, ". Take more.");
}

/// What a result's intervals come from.
enum class Spread {
  covariance,  // a factor of it on each face
  batches,     // factors whose columns are batch means, too few for a covariance
  variances,   // one factor, which is a column of standard errors
  spans,       // solutions of the problem under forces, as on a staircase. A factor only describes them
};

inline Spread spread_of(Form form) { return form == Form::full ? Spread::covariance : Spread::variances; }

/// The user's name for number j of some kind, if there is one.
inline std::string name_or(const std::vector<std::string>& given, Index j, std::string otherwise) {
  return j >= 0 && j < std::ssize(given) ? printable(given[static_cast<std::size_t>(j)])
                                         : std::move(otherwise);
}

inline std::string variable_name(const Names& names, Index j) {
  return name_or(names.variables, j, "x[" + std::to_string(j) + "]");
}

/// What an estimator found; Result is its read-only view.
template <class T>
struct Findings {
  std::string method;
  Resampling table{};  // if the samples are rows of one
  std::int64_t samples = 0;
  std::int64_t oracle_calls = 0;
  Vec<T> estimate;
  Index free = 0;  // the dimension of the estimate's face
  Spread spread = Spread::covariance;
  std::vector<Candidate<T>> candidates;  // the estimate's own face first
  std::vector<Ray<T>> rays;
  PivotDistribution pivot;
  Status status = Status::ok;
  StopReason stop_reason = StopReason::budget;
  std::string message;
  std::vector<std::string> warnings;
  std::string check;                      // how the answer was compared with F, and what came of it
  std::vector<ScoreProfile<T>> profiles;  // of each coordinate; none if F agrees with the model
  std::vector<Span<T>> spans;             // of each coordinate, for Spread::spans
  bool has_intervals = true;              // if not, the spans are endless
  T region_growth = 1;                    // for the bends that no coordinate shows
  Mat<T> thickness;   // more columns for the faces' factors, where only bends give the region any width
  Mat<T> biases;      // in columns: errors that are small in each coordinate, but add up in a total
  Mat<T> unmeasured;  // in columns: directions in which the samples do not show the error
  Releases<T> releases;
  std::function<Findings()> in_full;  // for Spread::batches: findings with a covariance, if there can be any
  Names names;

  Vec<T> blur;  // how far each coordinate may be off because F itself is a difference; empty if it is not
  std::vector<Outcome<T>> outcomes;
  Outcome<T> loss;                     // without faces, unless it was minimised
  std::function<T(double level)> gap;  // if the loss was minimised
  bool outcomes_pending = false;       // whether the run was stopped before it could measure them

  // Estimators that know the set also fill these.
  std::vector<std::pair<Constraint, ConstraintState>> constraints;
  Vec<T> lower;
  Vec<T> upper;
  Mat<T> null_directions;  // directions along which the solution is not unique
  Vec<T> null_errors;      // the rounding error in each row of those
  std::function<T(const Vec<T>& c, T width)> largest_value;  // of cᵀx over the set
  std::function<RegionStatistic<T>()>
      region_statistic;  // if the face is uncertain; built when it is asked for

  [[nodiscard]] bool ok() const { return status == Status::ok; }
  /// Whether only the directions in `null_directions` are at fault.
  [[nodiscard]] bool usable() const {
    return ok() || (status == Status::unidentified && null_directions.size() > 0);
  }

  [[nodiscard]] bool is_measured(Index j) const {
    return unmeasured.size() == 0 || unmeasured.row(j).isZero(0);
  }
  /// The same for cᵀx.
  [[nodiscard]] bool is_measured(const Vec<T>& c) const {
    constexpr T cancelled = T{1e-6};  // of the terms
    for (Index k = 0; k < unmeasured.cols(); ++k)
      if (std::abs(c.dot(unmeasured.col(k))) > cancelled * each(c).abs().dot(each(unmeasured.col(k)).abs()))
        return false;
    return true;
  }

  /// Whether this coordinate has an interval, for which all solutions must share its value.
  [[nodiscard]] bool identifies(Index j) const {
    if (!has_intervals || !is_measured(j)) return false;
    return ok() || (usable() && null_directions.row(j).cwiseAbs().maxCoeff() <= null_errors(j));
  }

  /// Takes the spans, once they are all there, as the intervals. The region is the box of the simultaneous
  /// ones.
  void rest_on_spans() {
    spread = Spread::spans;
    region_statistic = box_region(spans, estimate);
  }

  [[nodiscard]] const Candidate<T>& own_face() const { return candidates.front(); }

  [[nodiscard]] std::string name(Index j) const { return variable_name(names, j); }
  [[nodiscard]] std::string outcome_name(Index j) const {
    return name_or(names.outcomes, j, "outcome " + std::to_string(j));
  }
  [[nodiscard]] std::string name(const Constraint& constraint) const {
    using Kind = Constraint::Kind;
    if (constraint.kind == Kind::lower_bound) return "the lower bound of " + name(constraint.index);
    if (constraint.kind == Kind::upper_bound) return "the upper bound of " + name(constraint.index);
    return name_or(constraint.kind == Kind::equality ? names.equalities : names.inequalities,
                   constraint.index, text(constraint));
  }

  void mark_failed(Status why, std::string explanation) {
    status = why;
    message = std::move(explanation);
  }
};

/// Marks the findings as diverged if a moment overflowed. Returns whether they are still ok.
template <class T>
bool check_finite(Findings<T>& found, bool finite) {
  if (found.ok() && !finite)
    found.mark_failed(Status::diverged,
                      "the running moments overflowed. Take smaller steps, or rescale the problem.");
  return found.ok();
}

}  // namespace svip::detail
