// The one result type that every estimator returns.
#pragma once

#include <cstdint>
#include <iomanip>
#include <string>
#include <svip/core/status.hpp>
#include <svip/inference/region.hpp>
#include <utility>
#include <vector>

namespace svip {
namespace detail {

/// What an estimator found; Result is its read-only view.
template <class T>
struct Findings {
  std::string method;
  std::int64_t samples = 0;
  Eigen::VectorX<T> estimate;
  Eigen::MatrixX<T> basis;
  Eigen::MatrixX<T> factor;  // covariance = factor · factorᵀ, so no variance can round below zero
  Status status = Status::ok;
  std::string message;
  std::vector<std::string> warnings;

  [[nodiscard]] bool ok() const { return status == Status::ok; }

  void mark_failed(Status why, std::string explanation) {
    status = why;
    message = std::move(explanation);
  }
};

}  // namespace detail

/// An estimate with its uncertainty. It owns its data, so it may outlive the solver. If it is not
/// ok(), it keeps the last good estimate, and asking for its uncertainty throws std::logic_error.
template <std::floating_point T>
class Result {
  using Wide = detail::Wide<T>;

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

  /// The covariance of the estimate itself: already divided by the number of samples.
  [[nodiscard]] Matrix covariance() const { return wide_covariance().template cast<T>(); }

  /// The square roots of the covariance's diagonal.
  [[nodiscard]] Vector standard_errors() const { return factor().rowwise().norm().template cast<T>(); }

  /// The interval for one coordinate.
  [[nodiscard]] Interval<T> interval(Index coordinate, double level = 0.95) const {
    const Index n = found_.estimate.size();
    if (coordinate < 0 || coordinate >= n)
      detail::fail<std::out_of_range>("a coordinate must lie in [0, ", n, "), but is ", coordinate);
    return around(found_.estimate(coordinate), factor().row(coordinate).norm(), level);
  }

  /// The interval for cᵀx. It allows for the rounding error of that sum, which is all of its width
  /// when the active constraints fix cᵀx.
  template <DenseExpression C>
  [[nodiscard]] Interval<T> interval(const C& combination, double level = 0.95) const {
    detail::require_finite_vector(combination, found_.estimate.size(), "the linear combination");
    const Eigen::VectorX<Wide> c = combination.template cast<Wide>();
    const auto additions = static_cast<Wide>((std::max)((c.array() != 0).count() - 1, Index{0}));
    const Wide rounding =
        8 * additions * detail::epsilon<Wide> * c.cwiseProduct(found_.estimate).cwiseAbs().sum();
    return around(c.dot(found_.estimate), (factor().transpose() * c).norm(), level, rounding);
  }

  /// The joint region for all coordinates. It lies within the face.
  [[nodiscard]] Region<T> region(double level = 0.95) const {
    return Region<T>(found_.estimate, wide_covariance(), level);
  }

 private:
  [[nodiscard]] const Eigen::MatrixX<Wide>& factor() const {
    if (!ok())
      detail::fail<std::logic_error>("a failed result has no intervals (", found_.status,
                                     "): ", found_.message);
    return found_.factor;
  }

  [[nodiscard]] Eigen::MatrixX<Wide> wide_covariance() const {
    const Eigen::MatrixX<Wide> product = factor() * factor().transpose();
    return product.template selfadjointView<Eigen::Lower>();
  }

  /// Rounds outwards, so that an error below T's resolution does not give zero width.
  static Interval<T> around(Wide centre, Wide standard_error, double level, Wide rounding = 0) {
    const Wide half = Wide{detail::normal_critical_value(level)} * standard_error + rounding;
    Interval<T> result{static_cast<T>(centre - half), static_cast<T>(centre + half)};
    if (half > 0) {
      if (centre - Wide{result.lower} < half)
        result.lower = std::nextafter(result.lower, -detail::infinity<T>);
      if (Wide{result.upper} - centre < half)
        result.upper = std::nextafter(result.upper, detail::infinity<T>);
    }
    return result;
  }

  detail::Findings<Wide> found_;
};

/// Prints a table of estimates, standard errors and 95% intervals, then any failure and warnings.
template <std::floating_point T>
std::ostream& operator<<(std::ostream& stream, const Result<T>& result) {
  const Eigen::VectorX<T> estimate = result.estimate();
  const Eigen::VectorX<T> errors = result.ok() ? result.standard_errors() : Eigen::VectorX<T>();
  // Enough digits to tell the ends of every interval apart.
  int digits = 6;
  for (Index j = 0; j < errors.size(); ++j)
    while (errors(j) > 0 && digits < std::numeric_limits<T>::max_digits10 &&
           std::abs(estimate(j)) > errors(j) * std::pow(T{10}, static_cast<T>(digits - 3)))
      ++digits;
  std::ostringstream out;
  const auto cells = [&](const auto&... values) { ((out << std::setw(digits + 8) << values), ...); };
  out << std::setprecision(digits) << result.method() << ": " << result.samples() << " samples, "
      << result.face_dimension() << " of " << estimate.size() << " directions free\n"
      << std::setw(8) << "";
  cells("estimate");
  if (result.ok()) cells("std. error", "95% lower", "95% upper");
  for (Index j = 0; j < estimate.size(); ++j) {
    out << '\n' << std::left << std::setw(8) << detail::text("x[", j, ']') << std::right;
    cells(estimate(j));
    if (!result.ok()) continue;
    const Interval<T> interval = result.interval(j);
    cells(errors(j), interval.lower, interval.upper);
  }
  out << '\n';
  if (!result.ok()) out << "failed (" << result.status() << "): " << result.message() << '\n';
  for (const std::string& warning : result.warnings()) out << "warning: " << warning << '\n';
  return stream << out.str();
}

}  // namespace svip
