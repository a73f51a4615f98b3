// Tables, from files as people save them.
#pragma once

#include <bit>
#include <deque>
#include <unordered_map>

#include "cells.hpp"

namespace example {

/// A cell that is plainly a number is kept as one. Any other stays text until its column is selected, so a
/// column that is not used may hold anything.
class Column {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }

  /// NaN for text.
  [[nodiscard]] double number(std::size_t row) const { return blocks_[row / block][row % block]; }

  /// The distinct texts, and the place among them of a cell that is text.
  [[nodiscard]] const std::deque<std::string>& texts() const { return texts_; }
  [[nodiscard]] std::size_t text_of(std::size_t row) const {
    return std::bit_cast<std::uint64_t>(number(row)) - quiet_nan;
  }

  /// The first row whose number shows that a point is the decimal mark.
  [[nodiscard]] std::optional<std::size_t> first_point() const { return first_point_; }

  void add(double value) {
    if (size_++ % block == 0) blocks_.emplace_back().reserve(size_ == 1 ? 0 : block);
    blocks_.back().push_back(value);
  }

  /// A point that could separate thousands needs the rest of the table to be understood.
  void add(const std::string& cell) {
    const bool has_point = cell.find('.') != std::string::npos;
    if (const auto value = parse_number(cell);
        value && !(has_point && !first_point_ && could_be_thousands(cell, '.'))) {
      if (has_point && !first_point_) first_point_ = size_;
      return add(*value);
    }
    auto at = places_.find(cell);
    if (at == places_.end()) {
      at = places_.emplace(cell, texts_.size()).first;
      texts_.push_back(cell);
    }
    add(std::bit_cast<double>(quiet_nan + at->second));
  }

  /// Frees the cells, which were read for the last time.
  void release() { blocks_ = {}; }

 private:
  static constexpr std::size_t block = std::size_t{1} << 15U;  // growing by such blocks never copies a column
  static constexpr std::uint64_t quiet_nan = 0x7ff8ULL << 48U;

  std::vector<std::vector<double>> blocks_;
  std::size_t size_ = 0;
  std::deque<std::string> texts_;
  std::unordered_map<std::string, std::size_t> places_;
  std::optional<std::size_t> first_point_;
};

struct Table {
  std::vector<std::string> names;  // without the columns of row names
  std::vector<Column> columns;
  std::vector<std::uint32_t> lines;  // of the rows
  char separator = ',';
  std::vector<std::string> row_names{};  // the headings of those columns, where they had any
};

/// Whether a column only labels the rows: it leads and has no name, or is called as such columns are and
/// holds distinct cells, none of them a fraction.
inline bool holds_row_names(const std::string& name, const Column& column, bool leads) {
  if (leads && (is_one_of(name, {"", "rownames", "row.names"}) || name.starts_with("Unnamed: ") ||
                name == "unnamed: 0"))
    return true;
  if (!is_one_of(name, {"id", "obs"}) && !(leads && is_one_of(name, {"row", "index", "level_0", "#"})))
    return false;
  for (const std::string& text : column.texts())
    for (const char mark : {'.', ','})
      if (const auto value = cell_value(text, mark); value && *value != std::floor(*value)) return false;
  std::vector<std::uint64_t> labels;
  for (std::size_t i = 0; i < column.size(); ++i) {
    if (column.number(i) > std::floor(column.number(i))) return false;
    labels.push_back(std::bit_cast<std::uint64_t>(column.number(i)));
  }
  std::sort(labels.begin(), labels.end());
  return std::adjacent_find(labels.begin(), labels.end()) == labels.end();
}

class TableParser {
 public:
  /// Reads it all. The columns that are `wanted` are never taken for row names.
  TableParser(TextReader& text, const std::vector<std::string>& wanted) {
    std::string piece = text.next();
    table_.separator = find_separator(piece);
    read_header(piece);
    for (std::size_t line = 1; !piece.empty(); piece = text.next()) line = read_rows(piece, line);
    if (table_.lines.empty()) refuse("there are no rows below the header on line ", header_.line);
    drop_row_names(wanted);
    for (const std::string& name : table_.names)
      if (!name.empty() && std::count(table_.names.begin(), table_.names.end(), name) > 1)
        refuse("line ", header_.line, ": two columns are called ", excerpt(name));
  }

  [[nodiscard]] Table take() { return std::move(table_); }

 private:
  [[nodiscard]] bool is_row(const Record& record) const {
    return record.line > header_.line && record.cells != header_.cells &&
           !(record.cells[0].starts_with('#') && record.cells.size() == 1 && width_ > 1);
  }

  void read_header(const std::string& piece) {
    constexpr std::size_t enough = 1000;  // records to judge by
    std::vector<Record> records;
    RecordReader reader(piece, table_.separator);
    for (std::optional<Record> record; records.size() < enough && (record = reader.next());)
      records.push_back(std::move(*record));
    width_ = usual_width(piece, table_.separator).first;
    header_ = records[find_header(records, width_)];
    std::vector<std::string>& names = table_.names = header_.cells;
    std::erase_if(records, [&](const Record& record) { return !is_row(record); });
    // R leaves out the header's cell for row names; a separator at the end of each row looks the same but for
    // its empty cell.
    if (std::all_of(records.begin(), records.end(),
                    [&](const Record& r) { return r.cells.size() == names.size() + 1; }) &&
        std::any_of(records.begin(), records.end(), [](const Record& r) { return !r.cells.back().empty(); }))
      names.insert(names.begin(), "");
    while (names.back().empty()) names.pop_back();
    table_.columns.resize(names.size());
  }

  /// Returns the line after the piece.
  std::size_t read_rows(const std::string& piece, std::size_t line) {
    RecordReader reader(piece, table_.separator, line);
    std::vector<double> numbers(table_.columns.size());
    // Once a point has shown itself to be decimal, lines of numbers need no closer look.
    bool plain = piece.find('.') == std::string::npos;
    for (;;) {
      if (const std::size_t at = reader.line(); plain && at > header_.line && reader.next_numbers(numbers)) {
        for (std::size_t j = 0; j < numbers.size(); ++j) table_.columns[j].add(numbers[j]);
        table_.lines.push_back(static_cast<std::uint32_t>(at));
        continue;
      }
      std::optional<Record> record = reader.next();
      if (!record) return reader.line();
      if (is_row(*record)) add_row(*record);
      plain = plain || std::any_of(table_.columns.begin(), table_.columns.end(),
                                   [](const Column& column) { return column.first_point().has_value(); });
    }
  }

  void add_row(Record& row) {
    const std::size_t width = table_.columns.size();
    while (row.cells.size() > width && row.cells.back().empty()) row.cells.pop_back();
    if (row.cells.size() != width)
      refuse("line ", row.line, ", column ", std::min(row.cells.size(), width) + 1, ": the row has ",
             row.cells.size(), " cells, but the header on line ", header_.line, " has ", width);
    for (std::size_t j = 0; j < width; ++j) table_.columns[j].add(row.cells[j]);
    table_.lines.push_back(static_cast<std::uint32_t>(row.line));
  }

  void drop_row_names(const std::vector<std::string>& wanted) {
    for (std::size_t j = 0; j < table_.names.size() && table_.names.size() > 1;) {
      const std::string name = table_.names[j];
      const auto is_it = [&](const std::string& other) { return lower_case(other) == lower_case(name); };
      if (std::any_of(wanted.begin(), wanted.end(), is_it) ||
          !holds_row_names(name, table_.columns[j], j == 0)) {
        ++j;
        continue;
      }
      if (!name.empty()) table_.row_names.push_back(name);
      table_.names.erase(table_.names.begin() + static_cast<long>(j));
      table_.columns.erase(table_.columns.begin() + static_cast<long>(j));
    }
  }

  Table table_;
  Record header_{};
  std::size_t width_ = 0;
};

inline Table read_table(const std::filesystem::path& path, const std::vector<std::string>& wanted = {}) {
  return parse_file(path, [&](TextReader& text) { return TableParser(text, wanted).take(); });
}

}  // namespace example
