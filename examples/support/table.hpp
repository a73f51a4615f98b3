// Tables of numbers, from files as people save them.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cctype>

#include "records.hpp"

namespace example {

/// Cells stay text until their columns are selected, so a column that is not used may hold anything.
struct Table {
  std::vector<std::string> names;  // without a column of row names
  std::vector<Record> rows;
  char separator = ',';
  std::string row_names{};  // the heading of that column, if it had one
};

/// Columns as numbers.
struct Selection {
  Eigen::MatrixXd values;                  // the complete rows
  std::vector<std::size_t> lines;          // where they stand
  std::vector<std::size_t> dropped_lines;  // of the rows with a missing value
};

inline std::string lower_case(std::string text) {
  for (char& c : text) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return text;
}

inline bool is_one_of(const std::string& cell, std::initializer_list<std::string_view> words) {
  return cell.size() <= 10 && std::find(words.begin(), words.end(), lower_case(cell)) != words.end();
}

inline bool is_missing(const std::string& cell) {
  return is_one_of(cell, {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "\\n", ".", "?", "-"});
}

/// A number with this decimal mark and no thousands separator, or a truth value.
inline std::optional<double> cell_value(std::string cell, char decimal) {
  if (cell.starts_with("\xe2\x88\x92")) cell.replace(0, 3, "-");
  if (decimal == ',' && cell.find('.') != std::string::npos) return std::nullopt;
  std::replace(cell.begin(), cell.end(), decimal, '.');
  if (const auto number = parse_number(cell)) return number;
  if (is_one_of(cell, {"t", "true", "yes"})) return 1;
  if (is_one_of(cell, {"f", "false", "no"})) return 0;
  return std::nullopt;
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
        ++(counts_as_number && (cell_value(cell, '.') || cell_value(cell, ',')) ? numbers : names);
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

/// Whether a column only labels the rows: it is the first and has no name, or is called as such columns are
/// and holds distinct cells, none of them a fraction.
inline bool holds_row_names(const Table& table, std::size_t j) {
  if (j == 0 && is_one_of(table.names[j], {"", "unnamed: 0", "rownames", "row.names"})) return true;
  if (!is_one_of(table.names[j], {"id", "obs"}) &&
      (j > 0 || !is_one_of(table.names[j], {"row", "index", "#"})))
    return false;
  std::vector<std::string_view> labels;
  for (const Record& row : table.rows) {
    for (const char mark : {'.', ','})
      if (const auto value = cell_value(row.cells[j], mark); value && *value != std::floor(*value))
        return false;
    labels.emplace_back(row.cells[j]);
  }
  std::sort(labels.begin(), labels.end());
  return std::adjacent_find(labels.begin(), labels.end()) == labels.end();
}

inline Table parse_table(std::string_view text) {
  Table table;
  table.separator = find_separator(text);
  RecordReader reader(text, table.separator);
  while (auto record = reader.next()) table.rows.push_back(std::move(*record));
  const std::size_t width = usual_width(text, table.separator).first;
  const std::size_t at = find_header(table.rows, width);
  const Record header = table.rows[at];
  table.names = header.cells;
  table.rows.erase(table.rows.begin(), table.rows.begin() + static_cast<long>(at) + 1);
  std::erase_if(table.rows, [&](const Record& r) {
    return r.cells == header.cells || (r.cells[0].starts_with('#') && r.cells.size() == 1 && width > 1);
  });
  if (table.rows.empty()) refuse("there are no rows below the header on line ", header.line);

  // R leaves out the header's cell for row names; a separator at the end of each row looks the same but for
  // its empty cell.
  const auto longer = [&](const Record& r) { return r.cells.size() == table.names.size() + 1; };
  if (std::all_of(table.rows.begin(), table.rows.end(), longer) &&
      std::any_of(table.rows.begin(), table.rows.end(),
                  [](const Record& r) { return !r.cells.back().empty(); }))
    table.names.insert(table.names.begin(), "");
  while (table.names.back().empty()) table.names.pop_back();
  for (Record& row : table.rows) {
    while (row.cells.size() > table.names.size() && row.cells.back().empty()) row.cells.pop_back();
    if (row.cells.size() != table.names.size())
      refuse("line ", row.line, ", column ", std::min(row.cells.size(), table.names.size()) + 1,
             ": the row has ", row.cells.size(), " cells, but the header on line ", header.line, " has ",
             table.names.size());
  }
  for (std::size_t j = 0; j < table.names.size() && table.names.size() > 1; ++j) {
    if (!holds_row_names(table, j)) continue;
    table.row_names = table.names[j];
    table.names.erase(table.names.begin() + static_cast<long>(j));
    for (Record& row : table.rows) row.cells.erase(row.cells.begin() + static_cast<long>(j));
    break;
  }
  for (std::size_t j = 0; j < table.names.size(); ++j)
    if (const auto& name = table.names[j];
        !name.empty() && std::count(table.names.begin(), table.names.end(), name) > 1)
      refuse("line ", header.line, ": two columns are called ", excerpt(name));
  return table;
}

inline Table read_table(const std::filesystem::path& path) { return parse_file(path, parse_table); }

inline std::size_t column_of(const Table& table, const std::string& name) {
  auto at = std::find(table.names.begin(), table.names.end(), name);
  const auto alike = [&](const std::string& own) { return lower_case(own) == lower_case(name); };
  if (std::count_if(table.names.begin(), table.names.end(), alike) == 1)
    at = std::find_if(table.names.begin(), table.names.end(), alike);
  if (at != table.names.end()) return static_cast<std::size_t>(at - table.names.begin());
  std::string all;
  for (std::size_t j = 0; j < table.names.size() && j < 30; ++j)
    all += (j == 0 ? "" : ", ") + excerpt(table.names[j]);
  refuse("there is no column ", excerpt(name), "; the columns are ", all);
}

/// The mark that some number in the table shows to be decimal. Refuses to guess at 1,234, or at 1.234 among
/// semicolons.
inline char find_decimal_mark(const Table& table, const std::vector<std::size_t>& used) {
  for (const Record& row : table.rows)
    for (const std::size_t j : used)
      for (const char mark : {'.', ','})
        if (const std::string& cell = row.cells[j];
            cell.find(mark) != std::string::npos && cell_value(cell, mark) && !could_be_thousands(cell, mark))
          return mark;
  for (const Record& row : table.rows)
    for (const std::size_t j : used)
      if (const std::string& cell = row.cells[j];
          (could_be_thousands(cell, ',') && cell_value(cell, ',')) ||
          (table.separator == ';' && could_be_thousands(cell, '.') && cell_value(cell, '.')))
        refuse("line ", row.line, ", column ", excerpt(table.names[j]), ": the mark in ", excerpt(cell),
               " may be decimal or separate thousands; name the decimal mark with --decimal");
  return '.';
}

/// Without a `decimal` mark, it is found from the numbers.
inline Selection select(const Table& table, const std::vector<std::string>& names, char decimal = 0) {
  std::vector<std::size_t> used;
  for (const std::string& name : names) used.push_back(column_of(table, name));
  for (const std::size_t j : used)
    if (std::all_of(table.rows.begin(), table.rows.end(),
                    [&](const Record& row) { return is_missing(row.cells[j]); }))
      refuse("column ", excerpt(table.names[j]), " has no value on any line; leave it out");
  if (decimal == 0) decimal = find_decimal_mark(table, used);
  Selection chosen{Eigen::MatrixXd(std::ssize(table.rows), std::ssize(used)), {}, {}};
  for (const Record& row : table.rows) {
    bool complete = true;
    for (Eigen::Index k = 0; const std::size_t j : used) {
      const std::optional<double> value = cell_value(row.cells[j], decimal);
      if (!value && !is_missing(row.cells[j]))
        refuse("line ", row.line, ", column ", excerpt(table.names[j]), ": ", excerpt(row.cells[j]),
               " is not a finite number with the decimal mark '", decimal,
               "' and no thousands separator; mend it, or leave the column out");
      complete = complete && value;
      chosen.values(std::ssize(chosen.lines), k++) = value.value_or(NAN);
    }
    (complete ? chosen.lines : chosen.dropped_lines).push_back(row.line);
  }
  chosen.values.conservativeResize(std::ssize(chosen.lines), Eigen::NoChange);
  return chosen;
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
