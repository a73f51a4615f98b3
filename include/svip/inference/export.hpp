// A Result for other programs to read.
#pragma once

#include <iomanip>
#include <svip/inference/result_rows.hpp>

namespace svip {
namespace detail {

/// A stream whose numbers read back exactly, whatever the locale.
template <class T>
std::ostringstream exact_stream() {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out.precision(std::numeric_limits<T>::max_digits10);
  return out;
}

}  // namespace detail

/// Writes the columns kind,name,estimate,std_error,lower,upper, with a row for each variable, outcome and
/// constraint, and one for the gap of minimise. A constraint's kind is its state, and its estimate is its
/// multiplier. What has no interval has empty cells, and an end that is unbounded is inf. Warnings are not
/// written.
template <std::floating_point T>
void write_csv(std::ostream& stream, const Result<T>& result, double level = 0.95) {
  using Rows = detail::ResultRows<T>;
  detail::require_level(level);
  std::ostringstream out = detail::exact_stream<T>();
  const auto write = [&](const char* kind, const typename Rows::Row& row) {
    out << kind << ',' << csv_text(row.name) << ',' << row.estimate << ',';
    if (row.interval) out << row.error << ',' << row.interval->lower << ',' << row.interval->upper << '\n';
    if (!row.interval) out << ",,\n";
  };
  out << "kind,name,estimate,std_error,lower,upper\n";
  for (Index j = 0; j < Rows::variables(result); ++j) write("variable", Rows::variable(result, j, level));
  for (const auto& row : Rows::outcomes(result, level)) write("outcome", row);
  if (const std::optional<T> gap = Rows::gap(result, level))
    out << "gap,gap," << *gap << ",,0," << *gap << '\n';
  for (const auto& [constraint, state, multiplier, interval] : Rows::constraints(result, level))
    out << detail::state_name(state) << ',' << csv_text(result.name(constraint)) << ',' << multiplier << ",,"
        << interval.lower << ',' << interval.upper << '\n';
  stream << out.str();
}

/// Writes one object with all that the summary says, and every variable and constraint. What has no interval
/// has no std_error, lower or upper. A number that is not finite, such as an unbounded end, is null.
template <std::floating_point T>
void write_json(std::ostream& stream, const Result<T>& result, double level = 0.95) {
  using Rows = detail::ResultRows<T>;
  using detail::json_text;
  detail::require_level(level);
  std::ostringstream out = detail::exact_stream<T>();
  const auto number = [&](const char* key, T value) {
    out << ", \"" << key << "\": ";
    std::isfinite(value) ? out << value : out << "null";
  };
  const auto ends = [&](const Interval<T>& interval) {
    number("lower", interval.lower);
    number("upper", interval.upper);
  };
  const auto list = [&](const char* key, const auto& items, const auto& write) {
    out << ",\n  \"" << key << "\": [";
    for (const char* separator = "\n    "; const auto& item : items) {
      out << std::exchange(separator, ",\n    ");
      write(item);
    }
    out << ']';
  };
  const auto quantity = [&](const typename Rows::Row& row) {
    out << "{\"name\": " << json_text(row.name);
    number("estimate", row.estimate);
    if (row.interval) number("std_error", row.error);
    if (row.interval) ends(*row.interval);
    out << '}';
  };
  constexpr std::array stops{"budget", "precision", "cancelled", "time"};
  out << "{\n  \"status\": \"" << result.status() << "\",\n  \"message\": " << json_text(result.message())
      << ",\n  \"method\": " << json_text(result.method()) << ",\n  \"check\": " << json_text(result.check())
      << ",\n  \"stop_reason\": \"" << stops.at(static_cast<std::size_t>(result.stop_reason()))
      << "\",\n  \"samples\": " << result.samples() << ",\n  \"oracle_calls\": " << result.oracle_calls()
      << ",\n  \"level\": " << std::setprecision(std::numeric_limits<double>::digits10) << level
      << std::setprecision(std::numeric_limits<T>::max_digits10);
  if (const std::optional<T> gap = Rows::gap(result, level)) {
    out << ",\n  \"gap\": ";
    std::isfinite(*gap) ? out << *gap : out << "null";
  }
  list("warnings", result.warnings(), [&](const std::string& warning) { out << json_text(warning); });
  std::vector<typename Rows::Row> variables;
  for (Index j = 0; j < Rows::variables(result); ++j) variables.push_back(Rows::variable(result, j, level));
  list("variables", variables, quantity);
  list("outcomes", Rows::outcomes(result, level), quantity);
  list("constraints", Rows::constraints(result, level), [&](const ConstraintReport<T>& report) {
    out << "{\"name\": " << json_text(result.name(report.constraint)) << ", \"state\": \""
        << detail::state_name(report.state) << '"';
    number("multiplier", report.multiplier);
    ends(report.interval);
    out << '}';
  });
  stream << out.str() << "\n}\n";
}

}  // namespace svip
