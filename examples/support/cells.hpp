// What the cells of a table mean, and which line names its columns.
#pragma once

#include <algorithm>

#include "records.hpp"

namespace example {

inline bool is_one_of(const std::string& cell, std::initializer_list<std::string_view> words) {
  return cell.size() <= 10 && std::find(words.begin(), words.end(), lower_case(cell)) != words.end();
}

inline bool is_missing(const std::string& cell) {
  return is_one_of(cell, {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "\\n", ".", "?", "-"});
}

struct Cell {
  std::string text;
  bool quoted = false;  // known only for a mark of a missing value
};

/// Whether a mark of a missing value is a level where it stands in a factor.
inline bool may_be_level(const Cell& cell) {
  return (cell.quoted && !cell.text.empty()) || is_one_of(cell.text, {"-", "none"});
}

/// With this decimal mark and no thousands separator.
inline std::optional<double> cell_number(std::string cell, char decimal) {
  if (cell.starts_with("\xe2\x88\x92")) cell.replace(0, 3, "-");
  if (decimal == ',' && cell.find('.') != std::string::npos) return std::nullopt;
  std::replace(cell.begin(), cell.end(), decimal, '.');
  return parse_number(cell);
}

inline std::optional<bool> truth_value(const std::string& cell) {
  if (is_one_of(cell, {"t", "true", "yes"})) return true;
  if (is_one_of(cell, {"f", "false", "no"})) return false;
  return std::nullopt;
}

/// Whether it is a number but for its marks, a unit of currency or a percent sign.
inline bool looks_numeric(const std::string& cell) {
  const bool has_digit = cell.find_first_of("0123456789") != std::string::npos;
  return has_digit && cell.find_first_not_of("0123456789.,'$% \xc2\xa0\xa3\xe2\x82\xac",
                                             cell.starts_with('-') ? 1 : 0) == std::string::npos;
}

/// Whether the cell could be a whole number with this mark between its thousands, like 1,234.
inline bool could_be_thousands(std::string_view cell, char mark) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t at = cell.find(mark);
  return at >= 1 && at <= 3 && cell.size() == at + 4 && cell[0] != '0' &&
         cell.find_first_of("eE") == std::string_view::npos;
}

/// The header is the fullest line of names before the data, or the last of equals. Lines above it are a
/// title.
inline std::size_t find_header(const std::vector<Record>& records, std::size_t width) {
  std::optional<std::size_t> header;
  std::size_t most_names = 0;
  bool clean = false;  // whether that line has no numbers among its names
  for (std::size_t i = 0; i < records.size(); ++i) {
    if (records[i].cells.size() + 1 < width) continue;
    std::size_t names = 0;
    std::size_t numbers = 0;
    for (const std::string& cell : records[i].cells) {
      const bool counts_as_number = clean || cell.find_first_of("0123456789") != std::string::npos;
      if (!is_missing(cell))
        ++(counts_as_number && (cell_number(cell, '.') || cell_number(cell, ',') || truth_value(cell))
               ? numbers
               : names);
    }
    if (numbers > 0 && header && (clean || names < most_names)) return *header;
    if (numbers > 0 && names == 0) break;
    if (numbers == 0 ? names > 0 && (names >= most_names || !clean) : !header) {
      header = i;
      most_names = names;
      clean = numbers == 0;
    }
    if (i >= 50) break;
  }
  if (!clean) refuse("there is no header line of column names before the data");
  return *header;
}

inline std::size_t column_of(const std::vector<std::string>& names, const std::string& name) {
  auto at = std::find(names.begin(), names.end(), name);
  const auto alike = [&](const std::string& own) { return lower_case(own) == lower_case(name); };
  if (std::count_if(names.begin(), names.end(), alike) == 1)
    at = std::find_if(names.begin(), names.end(), alike);
  if (at != names.end()) return static_cast<std::size_t>(at - names.begin());
  std::string all;
  for (std::size_t j = 0; j < names.size() && j < 30; ++j) all += (j == 0 ? "" : ", ") + excerpt(names[j]);
  refuse("there is no column ", excerpt(name), "; the columns are ", all);
}

}  // namespace example
