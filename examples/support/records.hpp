// Delimited text as records of cells.
#pragma once

#include <map>
#include <vector>

#include "text_file.hpp"

namespace example {

struct Record {
  std::size_t line;
  std::vector<std::string> cells;
  std::vector<bool> quoted{};
};

struct SpelledNumber {
  double value;
  std::string_view spelling;
};

/// Reads records one at a time. A space as the separator stands for any run of spaces and tabs.
class RecordReader {
 public:
  /// The text starts on this `line`.
  RecordReader(std::string_view text, char separator, std::size_t line = 1)
      : rest_(text), separator_(separator), line_(line) {}

  [[nodiscard]] std::size_t line() const { return line_; }

  /// Reads the next line if it is exactly so many plain numbers, as most lines of a large file are.
  bool next_numbers(std::vector<SpelledNumber>& numbers) {
    const char* at = rest_.data();
    const char* const end = at + rest_.size();
    for (SpelledNumber& number : numbers) {
      const auto [stop, error] = std::from_chars(at, end, number.value);
      if (error != std::errc() || !std::isfinite(number.value) || stop == end ||
          *stop != (&number == &numbers.back() ? '\n' : separator_))
        return false;
      number.spelling = {at, static_cast<std::size_t>(stop - at)};
      at = stop + 1;
    }
    rest_.remove_prefix(static_cast<std::size_t>(at - rest_.data()));
    ++line_;
    return true;
  }

  /// Skips records whose cells are all empty.
  std::optional<Record> next() {
    while (!rest_.empty()) {
      Record record{line_, {}};
      for (bool more = true; more;) {
        read_cell(record);
        more = !rest_.empty() && rest_.front() != '\n';
        if (!more || separator_ != ' ') rest_.remove_prefix(rest_.empty() ? 0 : 1);
      }
      ++line_;
      if (separator_ == ' ' && record.cells.back().empty()) record.cells.pop_back();
      for (const std::string& text : record.cells)
        if (!text.empty()) return record;
    }
    return std::nullopt;
  }

 private:
  [[nodiscard]] bool ends_cell(char c) const {
    return c == '\n' || c == separator_ || (separator_ == ' ' && c == '\t');
  }

  void read_cell(Record& record) {
    while (rest_.starts_with(' ') || (separator_ != '\t' && rest_.starts_with('\t'))) rest_.remove_prefix(1);
    std::string text;
    record.quoted.push_back(rest_.starts_with('"'));
    if (record.quoted.back()) {
      const std::size_t opened = line_;
      while (rest_.starts_with('"')) {
        const std::size_t end = rest_.find('"', 1);
        if (end == std::string_view::npos) refuse("line ", opened, ": a quote is never closed");
        for (const char c : rest_.substr(1, end - 1)) line_ += c == '\n' ? 1 : 0;
        text += rest_.substr(1, end - 1);
        rest_.remove_prefix(end + 1);
        if (rest_.starts_with('"')) text += '"';
      }
    }
    for (; !rest_.empty() && !ends_cell(rest_.front()); rest_.remove_prefix(1)) text += rest_.front();
    record.cells.emplace_back(trimmed(text));
  }

  std::string_view rest_;
  char separator_;
  std::size_t line_;
};

/// The most common number of cells among the first 200 records, and the share that has it.
inline std::pair<std::size_t, double> usual_width(std::string_view text, char separator) {
  std::map<std::size_t, double> counts;
  double total = 0;
  try {
    RecordReader reader(text, separator);
    for (std::optional<Record> record; total < 200 && (record = reader.next()); ++total)
      counts[record->cells.size()] += 1;
  } catch (const std::runtime_error&) {
    // Judge by the records before the broken one; reading in earnest reports it.
  }
  std::pair<std::size_t, double> usual{1, 0};
  for (const auto& [width, count] : counts)
    if (count / total >= usual.second) usual = {width, count / total};
  return usual;
}

/// The first separator that splits most lines evenly. Commas come late, since they may be decimal marks.
inline char find_separator(std::string_view text) {
  if (text.starts_with("sep=") && text.size() > 5 && text[5] == '\n') return text[4];
  for (const double needed : {0.5, 0.0})
    for (const char separator : {'\t', ';', '|', ',', ' '})
      if (const auto [width, share] = usual_width(text, separator); width > 1 && share > needed)
        return separator;
  return ',';
}

}  // namespace example
