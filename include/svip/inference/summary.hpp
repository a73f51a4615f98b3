// A Result as text.
#pragma once

#include <iomanip>
#include <svip/inference/result_rows.hpp>

namespace svip {
namespace detail {

/// A longer list is cut down to its first and last few.
inline constexpr Index most_summary_rows = 200;
inline constexpr Index summary_head = 20;
inline constexpr Index summary_tail = 5;

template <class T>
void write_table(std::ostream& out, const Result<T>& result, double level) {
  const Index n = ResultRows<T>::variables(result);
  const Index skipped = n > most_summary_rows ? n - summary_head - summary_tail : 0;
  std::vector<typename ResultRows<T>::Row> rows;
  for (Index j = 0; j < n; j += j + 1 == summary_head ? skipped + 1 : 1)
    rows.push_back(ResultRows<T>::variable(result, j, level));
  for (auto& row : ResultRows<T>::outcomes(result, level))
    if (row.interval) rows.push_back(std::move(row));
  std::size_t margin = 8;
  for (const auto& row : rows) margin = (std::max)(margin, display_width(row.name) + 1);
  std::ostringstream percent;
  percent.imbue(out.getloc());
  percent << 100 * level << '%';
  const int digits = digits_for<T>(rows);
  const auto cells = [&](const auto&... values) { ((out << ' ' << std::setw(digits + 7) << values), ...); };
  out << std::setprecision(digits) << std::string(margin, ' ');
  cells("estimate");
  if (result.ok()) cells("std. error", percent.str() + " lower", percent.str() + " upper");
  for (Index i = 0; const auto& [name, estimate, error, interval] : rows) {
    if (i++ == summary_head && skipped > 0) out << "\n... " << skipped << " more";
    out << '\n' << name << std::string(margin - display_width(name), ' ');
    cells(estimate);
    if (interval && result.ok()) cells(error, interval->lower, interval->upper);
    if (interval && !result.ok()) out << "  in [" << interval->lower << ", " << interval->upper << ']';
  }
  out << '\n';
}

template <class T>
void write_constraints(std::ostream& out, const Result<T>& result, double level) {
  std::vector<ConstraintReport<T>> reports = ResultRows<T>::constraints(result, level);
  std::erase_if(reports, [](const auto& report) { return report.state == ConstraintState::inactive; });
  if (std::ssize(reports) > most_summary_rows) {
    const auto active = std::count_if(reports.begin(), reports.end(), [](const auto& report) {
      return report.state == ConstraintState::active;
    });
    out << active << " constraints are active, and " << std::ssize(reports) - active << " uncertain\n";
    return;
  }
  for (const auto& [constraint, state, multiplier, interval] : reports)
    out << state_name(state) << ": " << result.name(constraint) << ", multiplier " << multiplier << " in ["
        << interval.lower << ", " << interval.upper << "]\n";
}

}  // namespace detail

/// Writes a table of estimates, standard errors and intervals, then the constraints that bind, and any
/// failure and warnings. Numbers follow the stream's locale. Of more than 200 variables it shows the first
/// and last few.
template <std::floating_point T>
void write_summary(std::ostream& stream, const Result<T>& result, double level = 0.95) {
  detail::require_level(level);
  std::ostringstream out;
  out.imbue(stream.getloc());
  out << result.method() << ": " << result.samples() << " samples, " << result.face_dimension() << " of "
      << detail::ResultRows<T>::variables(result) << " directions free, " << result.oracle_calls()
      << " oracle calls\n";
  detail::write_table(out, result, level);
  if (const std::optional<T> gap = detail::ResultRows<T>::gap(result, level))
    out << "gap: the estimate's mean loss exceeds the least by at most " << *gap << ", with " << 100 * level
        << "% confidence\n";
  detail::write_constraints(out, result, level);
  if (!result.check().empty()) out << "check: " << result.check() << '\n';
  if (result.stop_reason() == StopReason::precision) out << "stopped at the precision asked for\n";
  if (result.stop_reason() == StopReason::cancelled) out << "cancelled before the end\n";
  if (result.stop_reason() == StopReason::time) out << "stopped when the time was up\n";
  if (!result.ok()) out << "failed (" << result.status() << "): " << result.message() << '\n';
  for (const std::string& warning : result.warnings()) out << "warning: " << warning << '\n';
  stream << out.str();
}

/// Writes the summary, with 95% intervals.
template <std::floating_point T>
std::ostream& operator<<(std::ostream& stream, const Result<T>& result) {
  write_summary(stream, result);
  return stream;
}

}  // namespace svip
