// A Result as rows, for every way of writing it.
#pragma once

#include <optional>
#include <svip/inference/result.hpp>

namespace svip::detail {

template <class T>
struct ResultRows {
  struct Row {
    std::string name;
    T estimate;
    T error = 0;
    std::optional<Interval<T>> interval{};  // none if the quantity is not identified
  };

  static Row variable(const Result<T>& result, Index j, double level) {
    Row row{result.name(j), static_cast<T>(result.found_.estimate(j))};
    if (result.identifies(j))
      std::tie(row.error, row.interval) = std::pair(result.standard_error(j), result.interval(j, level));
    return row;
  }

  static Index variables(const Result<T>& result) { return result.found_.estimate.size(); }

  /// The optimal value, if there is one, comes first.
  static std::vector<Row> outcomes(const Result<T>& result, double level) {
    const auto& found = result.found_;
    std::vector<Row> rows;
    const auto add = [&](std::string name, const Outcome<Wide<T>>& outcome) {
      rows.push_back(
          {std::move(name), static_cast<T>(outcome.estimate()), static_cast<T>(outcome.faces.front().error)});
      if (outcome.fault.empty()) rows.back().interval = result.interval_for(outcome, level);
    };
    if (!found.loss.faces.empty()) add("optimal value", found.loss);
    for (Index j = 0; const auto& outcome : found.outcomes) add(found.outcome_name(j++), outcome);
    return rows;
  }

  static std::optional<T> gap(const Result<T>& result, double level) {
    return result.found_.gap ? std::optional(result.gap(level)) : std::nullopt;
  }

  static std::vector<ConstraintReport<T>> constraints(const Result<T>& result, double level) {
    return result.ok() ? result.constraints(level) : std::vector<ConstraintReport<T>>();
  }
};

/// Enough digits to tell the ends of every interval apart.
template <class T>
int digits_for(const std::vector<typename ResultRows<T>::Row>& rows) {
  int digits = 6;
  for (const auto& row : rows)
    while (row.error > 0 && digits < std::numeric_limits<T>::max_digits10 &&
           std::abs(row.estimate) > row.error * std::pow(T{10}, static_cast<T>(digits - 3)))
      ++digits;
  return digits;
}

inline const char* state_name(ConstraintState state) {
  return state == ConstraintState::active     ? "active"
         : state == ConstraintState::inactive ? "inactive"
                                              : "uncertain";
}

}  // namespace svip::detail
