// Columns of a table as numbers, with text columns as factors.
#pragma once

#include <Eigen/Core>
#include <set>

#include "table.hpp"

namespace example {

/// How a column is to be read.
struct Request {
  enum class Kind {
    numbers,
    numbers_or_factor,  // a factor becomes a column of zeros and ones for each level but its reference
    factor,
    labels,  // a number for each level
  };
  std::string name;
  Kind kind = Kind::numbers;
  std::optional<std::string> reference{};  // if none, the first level in order
  bool all_levels = false;                 // whether, as the first such factor, it keeps its reference too
};

struct Selection {
  Eigen::MatrixXd values;                  // the complete rows
  std::vector<std::string> names;          // of its columns
  std::vector<std::size_t> requests;       // that each came from
  std::vector<std::uint32_t> lines;        // where the rows stand
  std::vector<std::size_t> dropped_lines;  // of the rows with a missing value
  std::vector<std::string> notes;
};

class Selector {
 public:
  /// Without a `decimal` mark, it is found from the numbers.
  Selector(Table table, const std::vector<Request>& requests, char decimal)
      : table_(std::move(table)), decimal_(decimal) {
    for (const Request& request : requests) used_.push_back({request, column_of(table_.names, request.name)});
    if (decimal_ == 0) decimal_ = find_decimal_mark();
    complete_.assign(table_.lines.size(), true);
    for (Used& used : used_) classify(used);
    for (std::size_t i = 0; i < complete_.size(); ++i)
      complete_[i] != 0 ? chosen_.lines.push_back(table_.lines[i])
                        : chosen_.dropped_lines.push_back(table_.lines[i]);
    for (Used& used : used_) name_columns(used);
    chosen_.values.resize(std::ssize(chosen_.lines), std::ssize(chosen_.names));
    for (const Used& used : used_) fill(used);
  }

  [[nodiscard]] Selection take() { return std::move(chosen_); }

 private:
  struct Used {
    Request request;
    std::size_t column;
    std::vector<double> meanings{};  // of the column's texts as numbers; NaN if they are none
    bool has_levels = false;
    std::map<std::string, Eigen::Index> levels{};  // with each one's column, or label; −1 for the reference
    Eigen::Index first = 0;
  };

  [[noreturn]] void refuse_cell(const Used& used, std::size_t row, const std::string& cause) const {
    refuse("line ", table_.lines[row], ", column ", excerpt(table_.names[used.column]), ": ", cause);
  }

  [[nodiscard]] std::string cell(const Used& used, std::size_t row) const {
    const Column& column = table_.columns[used.column];
    if (std::isnan(column.number(row))) return column.texts()[column.text_of(row)];
    std::array<char, 32> digits{};
    return {digits.data(), std::to_chars(digits.begin(), digits.end(), column.number(row)).ptr};
  }

  [[nodiscard]] std::size_t first_row_of(const Used& used, const std::string& text) const {
    std::size_t row = 0;
    while (!std::isnan(table_.columns[used.column].number(row)) || cell(used, row) != text) ++row;
    return row;
  }

  /// The mark that the earliest number shows to be decimal. Refuses to guess at 1,234, or at 1.234 among
  /// semicolons.
  [[nodiscard]] char find_decimal_mark() const {
    std::pair<std::size_t, char> earliest{table_.lines.size(), '.'};
    for (const Used& used : used_) {
      const Column& column = table_.columns[used.column];
      earliest = std::min(earliest, {column.first_point().value_or(earliest.first), '.'});
      for (const char mark : {'.', ','}) {
        const auto shows = [&](const std::string& text) {
          return text.find(mark) != std::string::npos && cell_value(text, mark) &&
                 !could_be_thousands(text, mark);
        };
        if (const auto text = std::find_if(column.texts().begin(), column.texts().end(), shows);
            text != column.texts().end())
          earliest = std::min(earliest, {first_row_of(used, *text), mark});
      }
    }
    for (const Used& used : used_)
      for (const std::string& text : table_.columns[used.column].texts())
        for (const char mark : {',', table_.separator == ';' ? '.' : ','})
          if (earliest.first == table_.lines.size() && could_be_thousands(text, mark) &&
              cell_value(text, mark))
            refuse_cell(used, first_row_of(used, text),
                        "the mark in " + excerpt(text) +
                            " may be decimal or separate thousands; name the decimal mark with --decimal");
    return earliest.second;
  }

  /// A column is a factor if most of its cells are words. Among a factor's levels "none" is one too.
  void classify(Used& used) {
    const Column& column = table_.columns[used.column];
    for (const std::string& text : column.texts())
      used.meanings.push_back(cell_value(text, decimal_).value_or(NAN));
    std::vector<char> missing;
    for (const std::string& text : column.texts()) missing.push_back(is_missing(text) ? 1 : 0);
    std::size_t numbers = 0;
    std::size_t words = 0;
    std::optional<std::size_t> stray;
    for (std::size_t i = 0; i < column.size(); ++i) {
      const double value = column.number(i);
      const bool is_text = std::isnan(value);
      const bool is_word =
          is_text ? std::isnan(used.meanings[column.text_of(i)]) && missing[column.text_of(i)] == 0
                  : decimal_ == ',' && (value != std::floor(value) || column.first_point() == i);
      words += is_word ? 1 : 0;
      numbers += !is_word && !(is_text && (missing[column.text_of(i)] != 0 ||
                                           is_truth_value(column.texts()[column.text_of(i)])))
                     ? 1
                     : 0;
      if (is_word && !stray) stray = i;
    }
    using Kind = Request::Kind;
    used.has_levels = used.request.kind == Kind::factor || used.request.kind == Kind::labels ||
                      (used.request.kind == Kind::numbers_or_factor && words > numbers &&
                       !looks_numeric(cell(used, *stray)));
    if (stray && !used.has_levels)
      refuse_cell(used, *stray,
                  excerpt(cell(used, *stray)) + " is not a finite number with the decimal mark '" + decimal_ +
                      "' and no thousands separator; mend it, or leave the column out");
    for (std::size_t k = 0; k < missing.size() && used.has_levels; ++k)
      if (lower_case(column.texts()[k]) == "none") missing[k] = 0;
    bool any = false;
    for (std::size_t i = 0; i < column.size(); ++i) {
      const bool present = !std::isnan(column.number(i)) || missing[column.text_of(i)] == 0;
      any = any || present;
      if (!present) complete_[i] = 0;
    }
    if (!any)
      refuse("column ", excerpt(table_.names[used.column]), " has no value on any line; leave it out");
  }

  void name_columns(Used& used) {
    constexpr std::size_t most_levels = 1000;
    const std::string& name = table_.names[used.column];
    const auto add = [&](const std::string& term) {
      chosen_.names.push_back(term);
      chosen_.requests.push_back(static_cast<std::size_t>(&used - used_.data()));
      return std::ssize(chosen_.names) - 1;
    };
    used.first = std::ssize(chosen_.names);
    for (std::size_t i = 0; i < complete_.size() && used.has_levels; ++i)
      if (complete_[i] != 0) used.levels.emplace(cell(used, i), -1);
    if (!used.has_levels || used.request.kind == Request::Kind::labels) {
      for (Eigen::Index label = 0; auto& level : used.levels) level.second = label++;
      add(name);
      return;
    }
    if (used.levels.size() > most_levels ||
        (used.levels.size() > 2 && 10 * used.levels.size() > 9 * chosen_.lines.size()))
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
    note_lone_level(used);
  }

  /// A misspelt label makes a level of its own.
  void note_lone_level(const Used& used) {
    std::map<std::string, std::pair<std::size_t, std::uint32_t>> seen;  // each level's count and last line
    for (std::size_t i = 0; i < complete_.size(); ++i) {
      if (complete_[i] == 0) continue;
      auto& [count, line] = seen[cell(used, i)];
      ++count;
      line = table_.lines[i];
    }
    const auto lone =
        std::find_if(seen.begin(), seen.end(), [](const auto& level) { return level.second.first == 1; });
    if (lone != seen.end())
      chosen_.notes.push_back("the level " + excerpt(lone->first) + " is only on line " +
                              std::to_string(lone->second.second) + "; check its spelling");
  }

  void fill(const Used& used) {
    Column& column = table_.columns[used.column];
    const bool dummies = used.has_levels && used.request.kind != Request::Kind::labels;
    for (const auto& [level, j] : used.levels)
      if (dummies && j >= 0) chosen_.values.col(j).setZero();
    Eigen::Index row = 0;
    for (std::size_t i = 0; i < complete_.size(); ++i) {
      if (complete_[i] == 0) continue;
      if (!used.has_levels) {
        const double value = column.number(i);
        chosen_.values(row, used.first) = std::isnan(value) ? used.meanings[column.text_of(i)] : value;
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
  char decimal_;
  std::vector<Used> used_;
  std::vector<char> complete_;
  bool kept_all_ = false;
  Selection chosen_;
};

/// These columns, which must hold numbers.
inline Selection select(Table table, const std::vector<std::string>& names, char decimal = 0) {
  std::vector<Request> requests;
  requests.reserve(names.size());
  for (const std::string& name : names) requests.push_back({name});
  return Selector(std::move(table), requests, decimal).take();
}

/// Says how many rows were left out, and where the first are; empty if none.
inline std::string dropped_note(const Selection& chosen) {
  const std::size_t count = chosen.dropped_lines.size();
  if (count == 0) return {};
  std::string note = "left out " + std::to_string(count) + " of " +
                     std::to_string(count + chosen.lines.size()) + " rows for missing values, on line";
  for (std::size_t i = 0; i < count && i < 5; ++i)
    note += (i > 0 ? ", " : (count > 1 ? "s " : " ")) + std::to_string(chosen.dropped_lines[i]);
  return note + (count > 5 ? ", ...\n" : "\n");
}

}  // namespace example
