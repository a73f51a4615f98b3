// The one result type that every estimator returns.
#pragma once

#include <svip/inference/evidence.hpp>
#include <svip/inference/region.hpp>

namespace svip {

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
  /// Whether the run ended at its budget or at the precision asked for.
  [[nodiscard]] StopReason stop_reason() const { return found_.stop_reason; }
  /// What went wrong and what to do about it; empty if ok().
  [[nodiscard]] std::string message() const { return found_.message; }
  /// Reasons to doubt the stated coverage.
  [[nodiscard]] std::vector<std::string> warnings() const { return found_.warnings; }
  /// The estimate and the estimator, in words.
  [[nodiscard]] std::string method() const { return found_.method; }
  /// The number of samples behind the covariance.
  [[nodiscard]] std::int64_t samples() const { return found_.samples; }
  /// The number of directions that the active constraints leave free.
  [[nodiscard]] Index face_dimension() const { return found_.basis.cols(); }
  /// The estimate of the solution.
  [[nodiscard]] Vector estimate() const { return found_.estimate.template cast<T>(); }

  /// The covariance of the estimate itself: already divided by the number of samples. It is that of the
  /// estimate's own face; intervals and regions also allow for other plausible faces.
  [[nodiscard]] Matrix covariance() const { return wide_covariance().template cast<T>(); }

  /// The square roots of the covariance's diagonal.
  [[nodiscard]] Vector standard_errors() const {
    return own_face().factor.rowwise().norm().template cast<T>();
  }

  /// The interval for one coordinate.
  [[nodiscard]] Interval<T> interval(Index coordinate, double level = 0.95) const {
    Interval<T> result = interval(unit(coordinate), level);
    if (found_.lower.size() == 0) return result;
    return {(std::max)(result.lower, static_cast<T>(found_.lower(coordinate))),
            (std::min)(result.upper, static_cast<T>(found_.upper(coordinate)))};
  }

  /// The interval for cᵀx: the hull over the plausible faces, clipped to the set. It allows for the rounding
  /// error of the sum, which is all of its width when the active constraints fix cᵀx.
  template <DenseExpression C>
  [[nodiscard]] Interval<T> interval(const C& combination, double level = 0.95) const {
    detail::require_finite_vector(combination, found_.estimate.size(), "the linear combination");
    const WideVector c = combination.template cast<Wide>();
    Interval<Wide> span = linear_hull(c, level);
    if (const Wide width = span.width(); width > 0 && found_.statistic) {
      // The estimate is in the set, so rounding in the set's extent must not cut it off.
      const Wide centre = c.dot(found_.estimate);
      span.lower = (std::max)(span.lower, (std::min)(centre, -found_.largest_value(-c, width)));
      span.upper = (std::min)(span.upper, (std::max)(centre, found_.largest_value(c, width)));
    }
    const auto additions = static_cast<Wide>((std::max)((c.array() != 0).count() - 1, Index{0}));
    const Wide rounding =
        8 * additions * detail::epsilon<Wide> * c.cwiseProduct(found_.estimate).cwiseAbs().sum();
    return outwards({span.lower - rounding, span.upper + rounding});
  }

  /// Intervals that cover all coordinates at once, by Šidák's rule, which holds for any correlation.
  [[nodiscard]] std::vector<Interval<T>> simultaneous_intervals(double level = 0.95) const {
    detail::require_level(level);
    const Index n = found_.estimate.size();
    double moving = 0;
    for (Index j = 0; j < n; ++j) moving += linear_hull(unit(j), level).width() > 0 ? 1 : 0;
    std::vector<Interval<T>> all;
    all.reserve(static_cast<std::size_t>(n));
    for (Index j = 0; j < n; ++j) all.push_back(interval(j, std::pow(level, 1 / (std::max)(moving, 1.0))));
    return all;
  }

  /// The delta-method interval for a smooth g(x), which is differenced within the bounds. Throws
  /// std::domain_error where g's curvature outweighs its slope, since the method then fails.
  template <std::invocable<const Vector&> Function>
  [[nodiscard]] Interval<T> interval_of(Function g, double level = 0.95) const {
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
      curvature = (std::max)(
          curvature, std::abs(high + low - 2 * at(T{0.5})) - 16 * Wide{detail::epsilon<T>} * std::abs(value));
    }
    if (!std::isfinite(value) || !gradient.allFinite())
      detail::fail<std::domain_error>("the function must be finite near the estimate");
    const Interval<Wide> span = linear_hull(gradient, level);
    if (curvature > span.width() / 2)
      detail::fail<std::domain_error>(
          "the function is too curved near the estimate for the delta method; take more samples");
    const Wide shift = value - gradient.dot(found_.estimate);
    return outwards({span.lower + shift, span.upper + shift});
  }

  /// The joint region for all coordinates. When the face is clear it is an ellipsoid within it.
  [[nodiscard]] Region<T> region(double level = 0.95) const {
    if (ok() && found_.statistic)
      return Region<T>(found_.estimate, found_.statistic, found_.statistic_degrees, level,
                       found_.noise_degrees);
    return Region<T>(found_.estimate, wide_covariance(), level, found_.noise_degrees);
  }

  /// The ellipse for two coordinates. With several plausible faces it encloses the ellipse of each.
  [[nodiscard]] Region<T> marginal_region(Index first, Index second, double level = 0.95) const {
    using Pair = Eigen::MatrixX<Wide>;
    Pair pick(2, found_.estimate.size());
    pick << unit(first).transpose(), unit(second).transpose();
    const WideVector centre = pick * found_.estimate;
    std::vector<Region<Wide>> parts;
    Pair total = Pair::Zero(2, 2);
    for_plausible(level, [&](const Candidate& face) {
      const Pair rows = pick * face.factor;
      const Pair covariance = rows * rows.transpose();
      const WideVector offset = pick * face.estimate - centre;
      total += covariance + offset * offset.transpose() / 4;
      parts.emplace_back(WideVector(centre + offset), covariance, level, found_.noise_degrees);
    });
    if (const Region<Wide> trial(centre, total, level, found_.noise_degrees);
        parts.size() > 1 && trial.degrees_of_freedom() > 0) {
      // 64 points of each outline fall short of its farthest by under 1%.
      Wide farthest = 0;
      for (const Region<Wide>& part : parts) {
        const Pair shape = part.shape();
        for (int i = 0; i < 64; ++i) {
          const Wide angle = std::atan(Wide{1}) * static_cast<Wide>(i) / 8;
          const Wide distance = trial.squared_distance(WideVector(
              part.centre() + shape * WideVector{{std::cos(angle), std::sin(angle)}}.head(shape.cols())));
          if (std::isfinite(distance)) farthest = (std::max)(farthest, distance);
        }
      }
      total *= Wide{1.01} * farthest / trial.threshold();
    }
    return Region<T>(centre, total, level, found_.noise_degrees);
  }

  /// Every row and finite bound of the set, for results of solve and Corrected; otherwise empty.
  [[nodiscard]] std::vector<ConstraintReport<T>> constraints(double level = 0.95) const {
    const Wide critical = critical_value(level);
    const WideVector& multipliers = own_face().multipliers;
    std::vector<ConstraintReport<T>> reports;
    reports.reserve(found_.constraints.size());
    for (const auto& [constraint, state] : found_.constraints) {
      const auto i = static_cast<Index>(reports.size());
      const Interval<Wide> span = hull(level, critical, [&](const Candidate& face) {
        return std::pair(face.multipliers(i), face.multiplier_errors(i));
      });
      const T least = constraint.kind == Constraint::Kind::equality ? -detail::infinity<T> : T{0};
      const Interval<T> ends = outwards(span);
      reports.push_back({constraint,
                         state,
                         (std::max)(static_cast<T>(multipliers(i)), least),
                         {(std::max)(ends.lower, least), (std::max)(ends.upper, least)}});
    }
    return reports;
  }

 private:
  [[nodiscard]] const Candidate& own_face() const {
    if (!ok())
      detail::fail<std::logic_error>("a failed result has no intervals (", found_.status,
                                     "): ", found_.message);
    return found_.candidates.front();
  }

  [[nodiscard]] WideVector unit(Index coordinate) const {
    const Index n = found_.estimate.size();
    if (coordinate < 0 || coordinate >= n)
      detail::fail<std::out_of_range>("a coordinate must lie in [0, ", n, "), but is ", coordinate);
    return WideVector::Unit(n, coordinate);
  }

  [[nodiscard]] Eigen::MatrixX<Wide> wide_covariance() const {
    const Eigen::MatrixX<Wide> product = own_face().factor * own_face().factor.transpose();
    return product.template selfadjointView<Eigen::Lower>();
  }

  [[nodiscard]] Wide critical_value(double level) const {
    return std::sqrt(detail::chi_squared_quantile(level, 1, found_.noise_degrees));
  }

  /// Visits the faces whose slacks and multipliers are above −2 standard errors, or −z at higher levels.
  template <class Visit>
  void for_plausible(double level, Visit visit) const {
    const Wide limit = (std::max)(2.0, detail::normal_critical_value(level));
    visit(own_face());
    for (std::size_t i = 1; i < found_.candidates.size(); ++i)
      if (found_.candidates[i].doubt <= limit) visit(found_.candidates[i]);
  }

  /// `measure` gives a quantity's estimate and standard error on one face.
  template <class Measure>
  [[nodiscard]] Interval<Wide> hull(double level, Wide critical, Measure measure) const {
    Interval<Wide> span{detail::infinity<Wide>, -detail::infinity<Wide>};
    for_plausible(level, [&](const Candidate& face) {
      const auto [value, error] = measure(face);
      const Wide half =
          error > 0 ? (std::max)(critical * error, detail::epsilon<Wide> * std::abs(value)) : Wide{0};
      span = {(std::min)(span.lower, value - half), (std::max)(span.upper, value + half)};
    });
    return span;
  }

  [[nodiscard]] Interval<Wide> linear_hull(const WideVector& c, double level) const {
    return hull(level, critical_value(level), [&](const Candidate& face) {
      return std::pair(c.dot(face.estimate), WideVector(face.factor.transpose() * c).norm());
    });
  }

  /// Rounds outwards, so that an error below T's resolution does not give zero width.
  static Interval<T> outwards(const Interval<Wide>& span) {
    Interval<T> result{static_cast<T>(span.lower), static_cast<T>(span.upper)};
    if (Wide{result.lower} > span.lower) result.lower = std::nextafter(result.lower, -detail::infinity<T>);
    if (Wide{result.upper} < span.upper) result.upper = std::nextafter(result.upper, detail::infinity<T>);
    return result;
  }

  detail::Findings<Wide> found_;
};

}  // namespace svip
