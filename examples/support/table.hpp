// Tables, from files as people save them.
#pragma once

#include "column.hpp"

namespace example {

struct Table {
  std::vector<std::string> names;  // without the columns of row names
  std::vector<Column> columns;
  std::vector<std::uint32_t> lines;  // of the rows
  char separator = ',';
  std::vector<std::string> row_names{};  // the headings of those columns, where they had any
};

inline bool may_name_rows(const std::string& name, bool leads) {
  return is_one_of(name, {"id", "obs"}) || (leads && is_one_of(name, {"row", "index", "level_0", "#"}));
}

/// Whether a column only labels the rows: it leads and has no name, or is called as such columns are and
/// holds distinct cells, none of them a fraction.
inline bool holds_row_names(const std::string& name, const Column& column, bool leads) {
  if (leads && (is_one_of(name, {"", "rownames", "row.names"}) || name.starts_with("Unnamed: ") ||
                name == "unnamed: 0"))
    return true;
  if (!may_name_rows(name, leads)) return false;
  for (const Cell& cell : column.texts())
    for (const char mark : {'.', ','})
      if (const auto value = cell_number(cell.text, mark); value && *value != std::floor(*value))
        return false;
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
  /// Reads it all. The columns that are `wanted` are never taken for row names, and those that hold `labels`
  /// keep the spelling of every cell.
  TableParser(TextReader& text, const std::vector<std::string>& wanted,
              const std::vector<std::string>& labels = {}) {
    std::string piece = text.next();
    table_.separator = find_separator(piece);
    read_header(piece);
    for (const std::string& name : table_.names)
      table_.columns.emplace_back(is_among(name, labels) || may_name_rows(name, true));
    for (std::size_t line = 1; !piece.empty(); piece = text.next()) line = read_rows(piece, line);
    if (table_.lines.empty()) refuse("there are no rows below the header on line ", header_.line);
    drop_row_names(wanted);
    for (const std::string& name : table_.names)
      if (!name.empty() && std::count(table_.names.begin(), table_.names.end(), name) > 1)
        refuse("line ", header_.line, ": two columns are called ", excerpt(name));
  }

  [[nodiscard]] Table take() { return std::move(table_); }

 private:
  static bool is_among(const std::string& name, const std::vector<std::string>& names) {
    return std::any_of(names.begin(), names.end(),
                       [&](const std::string& other) { return lower_case(other) == lower_case(name); });
  }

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
  }

  /// Returns the line after the piece.
  std::size_t read_rows(const std::string& piece, std::size_t line) {
    RecordReader reader(piece, table_.separator, line);
    std::vector<SpelledNumber> numbers(table_.columns.size());
    for (;;) {
      if (const std::size_t at = reader.line(); at > header_.line && reader.next_numbers(numbers)) {
        for (std::size_t j = 0; j < numbers.size(); ++j) table_.columns[j].add(numbers[j]);
        table_.lines.push_back(static_cast<std::uint32_t>(at));
        continue;
      }
      std::optional<Record> record = reader.next();
      if (!record) return reader.line();
      if (is_row(*record)) add_row(*record);
    }
  }

  void add_row(Record& row) {
    const std::size_t width = table_.columns.size();
    while (row.cells.size() > width && row.cells.back().empty()) row.cells.pop_back();
    if (row.cells.size() != width)
      refuse("line ", row.line, ", column ", std::min(row.cells.size(), width) + 1, ": the row has ",
             row.cells.size(), " cells, but the header on line ", header_.line, " has ", width);
    for (std::size_t j = 0; j < width; ++j) table_.columns[j].add(row.cells[j], row.quoted[j]);
    table_.lines.push_back(static_cast<std::uint32_t>(row.line));
  }

  void drop_row_names(const std::vector<std::string>& wanted) {
    for (std::size_t j = 0; j < table_.names.size() && table_.names.size() > 1;) {
      const std::string name = table_.names[j];
      if (is_among(name, wanted) || !holds_row_names(name, table_.columns[j], j == 0)) {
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

inline Table read_table(const std::filesystem::path& path, const std::vector<std::string>& wanted = {},
                        const std::vector<std::string>& labels = {}) {
  return parse_file(path, [&](TextReader& text) { return TableParser(text, wanted, labels).take(); });
}

}  // namespace example
