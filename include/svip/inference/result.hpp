// The one result type that every estimator returns.
#pragma once

#include <memory>
#include <mutex>
#include <svip/inference/gap.hpp>
#include <svip/inference/outcome.hpp>

namespace svip {

namespace detail {
template <class T>
struct ResultRows;
}  // namespace detail

/// What the samples say about one constraint.
template <std::floating_point T>
struct ConstraintReport {
  Constraint constraint;  ///< Which one.
  ConstraintState state;  ///< Whether it is active.
  T multiplier;  ///< In the scale of its row as given, with the signs of Multipliers for y − x = −f(x).
  Interval<T> interval;  ///< For the multiplier.
};

/// An estimate with its uncertainty. It owns its data, so it may outlive the solver. If it is not
/// ok(), it keeps the last good estimate, and asking for its uncertainty throws std::logic_error.
/// The exception is a solution that is not unique: what it identifies() still has an interval.
template <std::floating_point T>
class Result {
  using Wide = detail::Wide<T>;
  using WideVector = Eigen::VectorX<Wide>;
  using Candidate = detail::Candidate<Wide>;

 public:
  using Scalar = T;                  ///< The type of a coordinate.
  using Vector = Eigen::VectorX<T>;  ///< The type of the estimate.
  using Matrix = Eigen::MatrixX<T>;  ///< The type of the covariance.

  /// Used by the estimators.
  explicit Result(detail::Findings<Wide> findings) : found_(std::move(findings)) {}

  /// Whether intervals and regions are available. Read warnings() too.
  [[nodiscard]] bool ok() const { return found_.ok(); }
  /// How the run and the inference ended.
  [[nodiscard]] Status status() const { return found_.status; }
  /// Why the run ended.
  [[nodiscard]] StopReason stop_reason() const { return found_.stop_reason; }
  /// What went wrong and what to do about it; empty if ok().
  [[nodiscard]] std::string message() const { return found_.message; }
  /// Reasons to doubt the stated coverage.
  [[nodiscard]] std::vector<std::string> warnings() const { return found_.warnings; }
  /// How the answer was compared with F, and what came of it; empty for estimators that cannot call F again.
  [[nodiscard]] std::string check() const { return found_.check; }
  /// The estimate and the estimator, in words.
  [[nodiscard]] std::string method() const { return found_.method + detail::meaning(found_.table); }
  /// The number of samples behind the covariance.
  [[nodiscard]] std::int64_t samples() const { return found_.samples; }
  /// The number of directions that the active constraints leave free.
  [[nodiscard]] Index face_dimension() const { return found_.free; }
  /// How many times the oracle's map, loss and outcomes were called.
  [[nodiscard]] std::int64_t oracle_calls() const { return found_.oracle_calls; }
  /// The name of a variable in the summary.
  [[nodiscard]] std::string name(Index coordinate) const { return found_.name(checked(coordinate)); }
  /// The name of a constraint in the summary.
  [[nodiscard]] std::string name(const Constraint& constraint) const { return found_.name(constraint); }

  /// The estimate of the solution.
  [[nodiscard]] Vector estimate() const { return found_.estimate.template cast<T>(); }

  /// The covariance of the estimate itself: already divided by the number of samples. It is that of the
  /// estimate's own face; intervals and regions also allow for other plausible faces.
  [[nodiscard]] Matrix covariance() const {
    Matrix matrix = wide_covariance().template cast<T>();
    for (Index j = 0; j < matrix.rows(); ++j)
      if (!found_.is_measured(j)) matrix(j, j) = detail::infinity<T>;
    return matrix;
  }

  /// The square roots of the covariance's diagonal.
  [[nodiscard]] Vector standard_errors() const {
    Vector errors = detail::row_norms(own_face().factor).template cast<T>();
    for (Index j = 0; j < errors.size(); ++j)
      if (!found_.is_measured(j)) errors(j) = detail::infinity<T>;
    return errors;
  }

  /// That of one coordinate, which need only be identified.
  [[nodiscard]] T standard_error(Index coordinate) const {
    if (!identifies(coordinate) && !ok()) refuse();
    if (!found_.is_measured(coordinate)) return detail::infinity<T>;
    return static_cast<T>(detail::safe_norm<Wide>(found_.own_face().factor.row(coordinate).transpose()));
  }

  /// Whether a coordinate has an interval: if ok(), or if all solutions share its value. A term that one
  /// cluster determines has none, nor has any above 40 variables on a staircase; interval() is then all that
  /// the bounds allow.
  [[nodiscard]] bool identifies(Index coordinate) const { return found_.identifies(checked(coordinate)); }

  /// The same for cᵀx.
  template <DenseExpression C>
  [[nodiscard]] bool identifies(const C& combination) const {
    detail::require_finite_vector(combination, found_.estimate.size(), "the linear combination");
    const WideVector c = combination.template cast<Wide>();
    if (!found_.is_measured(c)) return false;
    if (ok() || !found_.usable()) return ok() && found_.has_intervals;
    Wide rounding = 0;
    for (Index j = 0; j < c.size(); ++j) rounding += std::abs(c(j)) * found_.null_errors(j);
    const WideVector changes = detail::transposed_times(found_.null_directions, c);
    return std::all_of(changes.begin(), changes.end(),
                       [&](Wide change) { return std::abs(change) <= rounding; });
  }

  /// The interval for one coordinate. It may be asymmetric, and an end may be infinite.
  [[nodiscard]] Interval<T> interval(Index coordinate, double level = 0.95) const {
    if (!identifies(coordinate) && !ok()) refuse();
    Interval<Wide> span = detail::coordinate_interval(found_, coordinate, level);
    if (detail::may_leave_set(found_)) span = detail::clipped(found_, unit(coordinate), span);
    const Interval<T> result = detail::outwards<T>(span);
    if (found_.lower.size() == 0) return result;
    return {(std::max)(result.lower, static_cast<T>(found_.lower(coordinate))),
            (std::min)(result.upper, static_cast<T>(found_.upper(coordinate)))};
  }

  /// The interval for cᵀx: the hull over the plausible faces, clipped to the set. It allows for the rounding
  /// error of the sum, which is all of its width when the active constraints fix cᵀx.
  template <DenseExpression C>
  [[nodiscard]] Interval<T> interval(const C& combination, double level = 0.95) const {
    if (!identifies(combination) && !ok()) refuse();
    require_full();
    const WideVector c = combination.template cast<Wide>();
    const Interval<Wide> span = detail::clipped(found_, c, detail::combination_interval(found_, c, level));
    Wide additions = -1;
    Wide size = 0;
    for (Index j = 0; j < c.size(); ++j) {
      additions += c(j) != 0 ? 1 : 0;
      size += std::abs(c(j) * found_.estimate(j));
    }
    constexpr Wide per_addition = 8;  // roundings: the addition, and those behind its two terms
    const Wide rounding = per_addition * additions * detail::epsilon<Wide> * size;
    return detail::outwards<T, Wide>({span.lower - rounding, span.upper + rounding});
  }

  /// Intervals that cover all coordinates at once, by Šidák's rule, which holds for any correlation.
  [[nodiscard]] std::vector<Interval<T>> simultaneous_intervals(double level = 0.95) const {
    if (!ok()) refuse();
    const Index n = found_.estimate.size();
    double moving = 0;
    for (Index j = 0; j < n; ++j) moving += detail::coordinate_hull(found_, j, level).width() > 0 ? 1 : 0;
    std::vector<Interval<T>> all;
    all.reserve(static_cast<std::size_t>(n));
    for (Index j = 0; j < n; ++j) all.push_back(interval(j, std::pow(level, 1 / (std::max)(moving, 1.0))));
    return all;
  }

  /// The delta-method interval for a smooth g(x), which is differenced within the bounds. Throws
  /// std::domain_error where g's curvature outweighs its slope, since the method then fails.
  template <std::invocable<const Vector&> Function>
  [[nodiscard]] Interval<T> interval_of(Function g, double level = 0.95) const {
    require_full();
    const Vector centre = estimate();
    const Wide value = g(centre);
    WideVector gradient = WideVector::Zero(centre.size());
    Wide curvature = 0;
    for (Index j = 0; j < centre.size(); ++j) {
      const Interval<T> range = interval(j, level);
      if (range.width() == 0) continue;
      const auto at = [&](T share) -> Wide {
        Vector x = centre;
        x(j) = std::lerp(range.lower, range.upper, share);
        return g(std::as_const(x));
      };
      const Wide low = at(0);
      const Wide high = at(1);
      gradient(j) = (high - low) / Wide{range.width()};
      curvature = (std::max)(curvature, std::abs(high + low - 2 * at(T{0.5})) -
                                            Wide{detail::formula_rounding<T>()} * std::abs(value));
    }
    if (!std::isfinite(value) || !gradient.allFinite())
      detail::fail<std::domain_error>("the function must be finite near the estimate");
    const Interval<Wide> span = detail::combination_interval(found_, gradient, level);
    if (curvature > span.width() / 2)
      detail::fail<std::domain_error>(
          "the function is too curved near the estimate for the delta method; take more samples");
    const Wide shift = value - gradient.dot(found_.estimate);
    return detail::outwards<T, Wide>({span.lower + shift, span.upper + shift});
  }

  /// The estimates of the means of the oracle's `outcomes` at the solution; empty if it has none.
  [[nodiscard]] Vector outcomes() const {
    Vector means(std::ssize(found_.outcomes));
    for (Index j = 0; const auto& outcome : found_.outcomes) means(j++) = static_cast<T>(outcome.estimate());
    return means;
  }

  /// The interval for one of those means. It counts the noise of the outcome and of the solution. Throws
  /// std::logic_error if the outcome is not finite, or differs between solutions.
  [[nodiscard]] Interval<T> outcome(Index number, double level = 0.95) const {
    require_outcomes(!found_.outcomes.empty(),
                     "only solve and minimise give outcomes, for an oracle with `Eigen::VectorXd "
                     "outcomes(const Vector&, const Sample&)`");
    if (number < 0 || number >= std::ssize(found_.outcomes))
      detail::fail<std::out_of_range>("an outcome must lie in [0, ", found_.outcomes.size(), "), but is ",
                                      number);
    return interval_for(found_.outcomes[static_cast<std::size_t>(number)], level);
  }

  /// The interval for the least expected loss, for a result of minimise. The minimiser need not be unique.
  [[nodiscard]] Interval<T> optimal_value(double level = 0.95) const {
    if (found_.loss.faces.empty()) require_outcomes(false, "only minimise gives an optimal value");
    return interval_for(found_.loss, level);
  }

  /// For a result of minimise: with this confidence, the expected loss of the estimate exceeds the least by
  /// at most so much. It may be infinite.
  [[nodiscard]] T gap(double level = 0.95) const {
    if (!found_.gap && !found_.usable()) refuse();
    if (!found_.gap) detail::fail<std::logic_error>("only minimise gives a gap");
    return detail::outwards<T, Wide>({0, detail::gap_at(found_, level)}).upper;
  }

  /// The joint region for all coordinates. When the face is clear it is an ellipsoid within it.
  [[nodiscard]] Region<T> region(double level = 0.95) const {
    if (ok() && found_.in_full) return in_full().region(level);
    std::vector<Index> all(static_cast<std::size_t>(found_.estimate.size()));
    std::iota(all.begin(), all.end(), Index{0});
    require_measured(all);
    if (ok() && found_.region_statistic) {
      const auto [statistic, degrees] = found_.region_statistic();
      require_degrees(degrees);
      return grown(Region<T>(found_.estimate, statistic, degrees, level, found_.pivot.noise_degrees), all,
                   level, found_.region_growth);
    }
    const detail::Mat<Wide> covariance = wide_covariance();
    require_degrees((std::min)(found_.free, covariance.rows()));
    return grown(detail::region_of<T>(found_.estimate, covariance, level, found_.pivot), all, level,
                 found_.region_growth);
  }

  /// The ellipse for two coordinates. With several plausible faces it encloses the ellipse of each.
  [[nodiscard]] Region<T> marginal_region(Index first, Index second, double level = 0.95) const {
    if ((!identifies(first) || !identifies(second)) && !ok()) refuse();
    require_full();
    require_measured({first, second});
    require_degrees((std::min<Index>)(found_.free, 2));
    detail::Mat<Wide> pick = detail::Mat<Wide>::Zero(2, found_.estimate.size());
    pick(0, first) = pick(1, second) = 1;
    return grown(detail::region_of<T>(detail::times(pick, found_.estimate),
                                      detail::enclosing_covariance(found_, pick, level), level, found_.pivot),
                 {first, second}, level);
  }

  /// Every row and finite bound of the set, for results of solve and Corrected; otherwise empty.
  [[nodiscard]] std::vector<ConstraintReport<T>> constraints(double level = 0.95) const {
    detail::require_level(level);
    const WideVector& multipliers = own_face().multipliers;
    std::vector<ConstraintReport<T>> reports;
    reports.reserve(found_.constraints.size());
    for (const auto& [constraint, state] : found_.constraints) {
      const auto i = static_cast<Index>(reports.size());
      const Interval<Wide> span = detail::hull(found_, level, [&](const Candidate& face) {
        return detail::Measured<Wide>{face.multipliers(i), face.multiplier_errors(i)};
      });
      const T least = constraint.kind == Constraint::Kind::equality ? -detail::infinity<T> : T{0};
      const Interval<T> ends = detail::outwards<T>(span);
      reports.push_back({constraint,
                         state,
                         (std::max)(static_cast<T>(multipliers(i)), least),
                         {(std::max)(ends.lower, least), (std::max)(ends.upper, least)}});
    }
    return reports;
  }

 private:
  friend struct detail::ResultRows<T>;

  void require_outcomes(bool present, const char* rule) const {
    if (!found_.usable()) refuse();
    if (found_.outcomes_pending) detail::fail<std::logic_error>(detail::pending_outcomes);
    if (!present) detail::fail<std::logic_error>(rule);
  }

  [[nodiscard]] Interval<T> interval_for(const detail::Outcome<Wide>& outcome, double level) const {
    if (!outcome.fault.empty()) detail::fail<std::logic_error>(outcome.fault);
    return detail::outwards<T>(detail::outcome_interval(found_, outcome, level));
  }

  [[noreturn]] void refuse() const {
    detail::fail<std::logic_error>("a failed result has no intervals",
                                   found_.usable() ? " except for what it identifies" : "", " (",
                                   found_.status, "): ", found_.message);
  }

  [[nodiscard]] const Candidate& own_face() const {
    if (!ok()) refuse();
    return found_.candidates.front();
  }

  [[nodiscard]] Region<T> grown(Region<T> plain, const std::vector<Index>& coordinates, double level,
                                Wide least = 1) const {
    const auto growth =
        static_cast<double>((std::max)(least, detail::region_growth(found_, coordinates, level)));
    if (plain.threshold_ > 0) plain.threshold_ *= growth * growth;
    return plain;
  }

  void require_full() const {
    if (found_.spread == detail::Spread::variances)
      detail::fail<std::logic_error>(
          "Form::diagonal keeps only variances, so only coordinates have intervals; use Form::full");
  }

  void require_measured(const std::vector<Index>& coordinates) const {
    for (const Index j : coordinates)
      if (!found_.is_measured(j))
        detail::fail<std::logic_error>(found_.name(j),
                                       " has no interval, so it is in no region; see warnings()");
  }

  void require_degrees(Index directions) const {
    if (found_.pivot.noise_degrees < static_cast<double>(directions))
      detail::fail<std::logic_error>(
          "a region in ", directions,
          " directions needs more than that many batches, runs or spare rows, but there are ",
          found_.pivot.noise_degrees + 1, "; use simultaneous_intervals");
  }

  Index checked(Index coordinate) const {
    if (const Index n = found_.estimate.size(); coordinate < 0 || coordinate >= n)
      detail::fail<std::out_of_range>("a coordinate must lie in [0, ", n, "), but is ", coordinate);
    return coordinate;
  }

  [[nodiscard]] WideVector unit(Index coordinate) const {
    WideVector c = WideVector::Zero(found_.estimate.size());
    c(coordinate) = 1;
    return c;
  }

  /// The same samples on dense algebra, which is slow, so it is done once.
  [[nodiscard]] const Result& in_full() const {
    std::call_once(full_->done, [&] {
      detail::Findings<Wide> found = found_.in_full();
      found.profiles = found_.profiles;
      found.blur = found_.blur;
      full_->result = std::make_unique<Result>(std::move(found));
    });
    return *full_->result;
  }

  [[nodiscard]] detail::Mat<Wide> wide_covariance() const {
    require_full();
    if (ok() && found_.in_full) return in_full().wide_covariance();
    if (!found_.has_intervals)
      detail::fail<std::logic_error>("the variables have no intervals, so there is no covariance");
    if (found_.spread == detail::Spread::batches)
      detail::fail<std::logic_error>(
          "the sparse path keeps no covariance matrix, so it gives neither covariance() nor region(). Use "
          "interval, simultaneous_intervals or marginal_region");
    return detail::outer(detail::blurred_factor(found_, own_face()));
  }

  struct InFull {
    std::once_flag done;
    std::unique_ptr<Result> result;
  };

  detail::Findings<Wide> found_;
  std::shared_ptr<InFull> full_ = found_.in_full ? std::make_shared<InFull>() : nullptr;
};

}  // namespace svip
