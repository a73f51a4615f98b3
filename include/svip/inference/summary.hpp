// A Result as text.
#pragma once

#include <iomanip>
#include <svip/inference/result.hpp>

namespace svip {

/// Prints a table of estimates, standard errors and 95% intervals, then any failure and warnings.
template <std::floating_point T>
std::ostream& operator<<(std::ostream& stream, const Result<T>& result) {
  const Eigen::VectorX<T> estimate = result.estimate();
  const Eigen::VectorX<T> errors = result.ok() ? result.standard_errors() : Eigen::VectorX<T>();
  // Enough digits to tell the ends of every interval apart.
  int digits = 6;
  const auto resolve = [&digits](T value, T error) {
    while (error > 0 && digits < std::numeric_limits<T>::max_digits10 &&
           std::abs(value) > error * std::pow(T{10}, static_cast<T>(digits - 3)))
      ++digits;
  };
  for (Index j = 0; j < errors.size(); ++j) resolve(estimate(j), errors(j));
  std::vector<std::pair<std::string, const detail::Outcome<detail::Wide<T>>*>> outcomes;
  if (!result.found_.loss.faces.empty()) outcomes.emplace_back("optimal value", &result.found_.loss);
  for (std::size_t j = 0; j < result.found_.outcomes.size(); ++j)
    outcomes.emplace_back(detail::text("outcome ", j), &result.found_.outcomes[j]);
  std::erase_if(outcomes, [](const auto& entry) { return !entry.second->fault.empty(); });
  std::size_t margin = 8;
  for (const auto& [name, outcome] : outcomes) {
    margin = (std::max)(margin, name.size() + 1);
    resolve(static_cast<T>(outcome->estimate()), static_cast<T>(outcome->faces.front().error));
  }
  for (Index j = 0; j < estimate.size(); ++j) margin = (std::max)(margin, result.name(j).size() + 1);
  std::ostringstream out;
  out.imbue(stream.getloc());
  const auto cells = [&](const auto&... values) { ((out << std::setw(digits + 8) << values), ...); };
  const auto begin_row = [&](const std::string& name, auto value) {
    out << '\n' << name << std::string(margin - name.size(), ' ');
    cells(value);
  };
  const auto end_row = [&](auto error, const Interval<T>& interval) {
    if (result.ok()) return cells(error, interval.lower, interval.upper);
    out << "  in [" << interval.lower << ", " << interval.upper << ']';
  };
  out << std::setprecision(digits) << result.method() << ": " << result.samples() << " samples, "
      << result.face_dimension() << " of " << estimate.size() << " directions free, " << result.oracle_calls()
      << " oracle calls\n"
      << std::string(margin, ' ');
  cells("estimate");
  if (result.ok()) cells("std. error", "95% lower", "95% upper");
  for (Index j = 0; j < estimate.size(); ++j) {
    begin_row(result.name(j), estimate(j));
    if (result.identifies(j)) end_row(result.ok() ? errors(j) : T{0}, result.interval(j));
  }
  for (const auto& [name, outcome] : outcomes) {
    begin_row(name, outcome->estimate());
    end_row(outcome->faces.front().error, result.interval_for(*outcome, 0.95));
  }
  out << '\n';
  for (const auto& report : result.ok() ? result.constraints() : std::vector<ConstraintReport<T>>()) {
    if (report.state == ConstraintState::inactive) continue;
    out << (report.state == ConstraintState::active ? "active: " : "uncertain: ") << report.constraint
        << ", multiplier " << report.multiplier << " in [" << report.interval.lower << ", "
        << report.interval.upper << "]\n";
  }
  if (!result.check().empty()) out << "check: " << result.check() << '\n';
  if (result.stop_reason() == StopReason::precision) out << "stopped at the precision asked for\n";
  if (result.stop_reason() == StopReason::cancelled) out << "cancelled before the end\n";
  if (result.stop_reason() == StopReason::time) out << "stopped when the time was up\n";
  if (!result.ok()) out << "failed (" << result.status() << "): " << result.message() << '\n';
  for (const std::string& warning : result.warnings()) out << "warning: " << warning << '\n';
  return stream << out.str();
}

}  // namespace svip
