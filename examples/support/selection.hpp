// Columns of a table as numbers, with text columns as factors.
#pragma once

#include <Eigen/Core>

#include "column_values.hpp"

namespace example {

/// How a column is to be read.
struct Request {
  using Kind = ColumnKind;
  std::string name;
  Kind kind = Kind::numbers;
  std::optional<std::string> reference{};  // if none, the first level in order
  bool all_levels = false;                 // whether, as the first such factor, it keeps its reference too
};

struct Selection {
  Eigen::MatrixXd values;                                 // the complete rows
  std::vector<std::string> names;                         // of its columns
  std::vector<std::size_t> requests;                      // that each came from
  std::vector<std::uint32_t> lines;                       // where the rows stand
  std::vector<std::size_t> dropped_lines;                 // of the rows with a missing value
  std::vector<std::pair<std::string, std::size_t>> gaps;  // the columns that have such values, and how many
  std::size_t rows = 0;                                   // in the table
  std::vector<std::string> notes;
};

class Selector {
 public:
  Selector(Table table, const std::vector<Request>& requests, Conventions conventions = {})
      : table_(std::move(table)),
        conventions_(std::move(conventions)),
        states_(table_.lines.size(), Row::used) {
    for (const Request& request : requests) used_.push_back({request, column_of(table_.names, request.name)});
    if (conventions_.decimal == 0) conventions_.decimal = find_decimal_mark();
    for (Used& used : used_) classify(used);
    chosen_.rows = states_.size();
    for (std::size_t i = 0; i < states_.size(); ++i) {
      if (states_[i] == Row::used) chosen_.lines.push_back(table_.lines[i]);
      if (states_[i] == Row::incomplete) chosen_.dropped_lines.push_back(table_.lines[i]);
    }
    for (Used& used : used_) name_columns(used);
    chosen_.values.resize(std::ssize(chosen_.lines), std::ssize(chosen_.names));
    for (const Used& used : used_) fill(used);
  }

  [[nodiscard]] Selection take() { return std::move(chosen_); }

 private:
  enum class Row : char { used, weightless, incomplete };

  struct Used {
    Request request;
    std::size_t column;
    std::optional<ColumnValues> values{};
    std::map<std::string, Eigen::Index> levels{};  // with each one's column, or label; −1 for the reference
    Eigen::Index first = 0;
  };

  [[noreturn]] void refuse_cell(const Used& used, std::size_t row, const std::string& cause) const {
    refuse("line ", table_.lines[row], ", column ", excerpt(table_.names[used.column]), ": ", cause);
  }

  [[nodiscard]] std::string cell(const Used& used, std::size_t row) const {
    return table_.columns[used.column].spelling(row);
  }

  [[nodiscard]] std::size_t first_row_of(const Used& used, const std::string& text) const {
    std::size_t row = 0;
    while (!table_.columns[used.column].is_text(row) || cell(used, row) != text) ++row;
    return row;
  }

  /// The mark that the earliest number shows to be decimal. Refuses to guess at 1,234, or at 1.234 among
  /// semicolons.
  [[nodiscard]] char find_decimal_mark() const {
    std::pair<std::size_t, char> earliest{table_.lines.size(), '.'};
    std::vector<const Used*> numeric;
    for (const Used& used : used_)
      if (used.request.kind != ColumnKind::factor && used.request.kind != ColumnKind::labels)
        numeric.push_back(&used);
    for (const Used* used : numeric) {
      const Column& column = table_.columns[used->column];
      earliest = std::min(earliest, {column.first_point().value_or(earliest.first), '.'});
      for (const char mark : {'.', ','}) {
        const auto shows = [&](const Cell& cell) {
          return cell.text.find(mark) != std::string::npos && !could_be_thousands(cell.text, mark) &&
                 cell_number(cell.text, mark);
        };
        if (const auto cell = std::find_if(column.texts().begin(), column.texts().end(), shows);
            cell != column.texts().end())
          earliest = std::min(earliest, {first_row_of(*used, cell->text), mark});
      }
    }
    for (const Used* used : numeric)
      for (const auto& [text, quoted] : table_.columns[used->column].texts())
        for (const char mark : {',', table_.separator == ';' ? '.' : ','})
          if (earliest.first == table_.lines.size() && could_be_thousands(text, mark) &&
              cell_number(text, mark))
            refuse_cell(*used, first_row_of(*used, text),
                        "the mark in " + excerpt(text) +
                            " may be decimal or separate thousands; name the decimal mark with --decimal");
    return earliest.second;
  }

  void classify(Used& used) {
    const Column& column = table_.columns[used.column];
    const std::string& name = table_.names[used.column];
    const ColumnKind kind = used.request.kind;
    const ColumnValues& values = used.values.emplace(column, kind, conventions_);
    if (const auto stray = values.stray())
      refuse_cell(used, *stray,
                  excerpt(cell(used, *stray)) + " is not a finite number with the decimal mark '" +
                      conventions_.decimal + "' and no thousands separator; mend it, " +
                      (kind == ColumnKind::numbers_or_factor ? "name the column in --factor, or leave it out"
                                                             : "or name it in --missing"));
    if (values.has_levels() && !column.keeps_spellings())
      refuse("column ", excerpt(name),
             " mixes words with many numbers; name it in --factor, or leave it out");
    std::size_t gaps = 0;
    for (std::size_t i = 0; i < column.size(); ++i) {
      if (!values.is_present(i)) {
        states_[i] = Row::incomplete;
        ++gaps;
      } else if ((kind == ColumnKind::weights || kind == ColumnKind::counts) && values.value(i) == 0) {
        states_[i] = std::max(states_[i], Row::weightless);
      }
    }
    if (gaps == column.size()) refuse("column ", excerpt(name), " has no value on any line; leave it out");
    if (gaps > 0 && std::count(chosen_.gaps.begin(), chosen_.gaps.end(), std::pair(name, gaps)) == 0)
      chosen_.gaps.emplace_back(name, gaps);
    if (kind == ColumnKind::counts) counts_ = &values;
  }

  /// The number of rows that this one stands for.
  [[nodiscard]] double count(std::size_t row) const {
    return states_[row] != Row::used ? 0 : counts_ != nullptr ? std::abs(counts_->value(row)) : 1;
  }

  void name_columns(Used& used) {
    constexpr std::size_t most_levels = 1000;
    constexpr double most_per_row = 0.9;  // more levels than that are names
    const std::string& name = table_.names[used.column];
    const auto add = [&](const std::string& term) {
      chosen_.names.push_back(term);
      chosen_.requests.push_back(static_cast<std::size_t>(&used - used_.data()));
      return std::ssize(chosen_.names) - 1;
    };
    used.first = std::ssize(chosen_.names);
    double rows = 0;
    for (std::size_t i = 0; i < states_.size() && used.values->has_levels(); ++i) {
      if (states_[i] == Row::used) used.levels.emplace(cell(used, i), -1);
      rows += count(i);
    }
    if (!used.values->has_levels() || used.request.kind == Request::Kind::labels) {
      for (Eigen::Index label = 0; auto& level : used.levels) level.second = label++;
      add(name);
      return;
    }
    if (used.levels.size() > most_levels ||
        (used.levels.size() > 2 && static_cast<double>(used.levels.size()) > most_per_row * rows))
      refuse("column ", excerpt(name), " has ", used.levels.size(), " different labels on ",
             chosen_.lines.size(), " rows, which is too many for a factor; leave it out with --exclude");
    std::vector<std::string> order;
    for (const auto& level : used.levels) order.push_back(level.first);
    const auto key = [](const std::string& level) {
      return std::pair(parse_number(level).value_or(HUGE_VAL), lower_case(level));
    };
    std::stable_sort(order.begin(), order.end(),
                     [&](const auto& a, const auto& b) { return key(a) < key(b); });
    if (order.empty()) return;
    const std::string reference = used.request.reference.value_or(order.front());
    if (!used.levels.contains(reference))
      refuse("column ", excerpt(name), " has no level ", excerpt(reference), "; its first is ",
             excerpt(order.front()));
    const bool keeps_all = used.request.all_levels && !std::exchange(kept_all_, true);
    for (const std::string& level : order)
      if (keeps_all || level != reference) used.levels[level] = add(name + '[' + level + ']');
    if (!keeps_all)
      chosen_.notes.push_back("column " + excerpt(name) + " is a factor, with the reference level " +
                              excerpt(reference));
    note_rare_levels(used);
  }

  /// A misspelt label makes a level of its own. One without weight has no part in the fit.
  void note_rare_levels(const Used& used) {
    std::map<std::string, std::pair<double, std::uint32_t>> seen;  // each level's count and last line
    for (std::size_t i = 0; i < states_.size(); ++i) {
      if (states_[i] == Row::incomplete) continue;
      auto& [rows, line] = seen[cell(used, i)];
      rows += count(i);
      if (states_[i] == Row::used) line = table_.lines[i];
    }
    std::string weightless;
    for (const auto& [level, found] : seen)
      if (found.first == 0) weightless += (weightless.empty() ? "" : ", ") + excerpt(level);
    if (!weightless.empty())
      chosen_.notes.push_back("these levels of " + excerpt(table_.names[used.column]) +
                              " have no weight, so they are left out: " + weightless);
    const auto lone =
        std::find_if(seen.begin(), seen.end(), [](const auto& level) { return level.second.first == 1; });
    if (lone != seen.end())
      chosen_.notes.push_back("the level " + excerpt(lone->first) + " is only on line " +
                              std::to_string(lone->second.second) + "; check its spelling");
  }

  void fill(const Used& used) {
    Column& column = table_.columns[used.column];
    const bool dummies = used.values->has_levels() && used.request.kind != Request::Kind::labels;
    for (const auto& [level, j] : used.levels)
      if (dummies && j >= 0) chosen_.values.col(j).setZero();
    Eigen::Index row = 0;
    for (std::size_t i = 0; i < states_.size(); ++i) {
      if (states_[i] != Row::used) continue;
      if (!used.values->has_levels()) {
        chosen_.values(row, used.first) = used.values->value(i);
      } else if (const Eigen::Index j = used.levels.at(cell(used, i)); j >= 0) {
        chosen_.values(row, dummies ? j : used.first) = dummies ? 1 : static_cast<double>(j);
      }
      ++row;
    }
    if (std::none_of(&used + 1, &std::as_const(used_).back() + 1,
                     [&](const Used& later) { return later.column == used.column; }))
      column.release();
  }

  Table table_;
  Conventions conventions_;
  std::vector<Used> used_;
  std::vector<Row> states_;
  const ColumnValues* counts_ = nullptr;
  bool kept_all_ = false;
  Selection chosen_;
};

/// These columns, which must hold numbers.
inline Selection select(Table table, const std::vector<std::string>& names, char decimal = 0) {
  std::vector<Request> requests;
  requests.reserve(names.size());
  for (const std::string& name : names) requests.push_back({name});
  return Selector(std::move(table), requests, {decimal}).take();
}

/// Says how many rows were left out, which columns are at fault, and where the first are; empty if none.
inline std::string dropped_note(const Selection& chosen) {
  const std::size_t count = chosen.dropped_lines.size();
  if (count == 0) return {};
  std::string note = "left out " + std::to_string(count) + " of " + std::to_string(chosen.rows) +
                     " rows for missing values in ";
  for (const auto& [name, gaps] : chosen.gaps) note += excerpt(name) + " (" + std::to_string(gaps) + "), ";
  note += "on line";
  for (std::size_t i = 0; i < count && i < 5; ++i)
    note += (i > 0 ? ", " : (count > 1 ? "s " : " ")) + std::to_string(chosen.dropped_lines[i]);
  return note + (count > 5 ? ", ...\n" : "\n");
}

}  // namespace example
