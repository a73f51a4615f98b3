// Whether a column holds numbers or the levels of a factor, and which of its cells are missing.
#pragma once

#include <set>

#include "table.hpp"

namespace example {

enum class ColumnKind {
  numbers,
  numbers_or_factor,  // a factor becomes a column of zeros and ones for each level but its reference
  factor,
  labels,   // a number for each level
  weights,  // numbers, and a row that has zero is left out
  counts,   // the same, and a row stands for so many
};

/// What the user says of the cells.
struct Conventions {
  char decimal = 0;  // if zero, it is found from the numbers
  std::optional<std::vector<std::string>>
      missing{};  // in place of the usual marks; an empty cell always is one
};

class ColumnValues {
 public:
  /// The decimal mark must be known. The column must outlive this.
  ColumnValues(const Column& column, ColumnKind kind, const Conventions& conventions) : column_(&column) {
    for (const Cell& cell : column.texts()) {
      values_.push_back(cell_number(cell.text, conventions.decimal).value_or(NAN));
      missing_.push_back(conventions.missing ? cell.text.empty() : is_missing(cell.text));
    }
    for (const std::string& mark : conventions.missing.value_or(std::vector<std::string>())) {
      if (const auto value = cell_number(mark, conventions.decimal)) missing_numbers_.push_back(*value);
      for (std::size_t k = 0; k < missing_.size(); ++k)
        if (column.texts()[k].text == mark) missing_[k] = true;
    }
    has_levels_ = kind == ColumnKind::factor || kind == ColumnKind::labels;
    if (!has_levels_) {
      read_truth_values();
      has_levels_ = count_words(conventions.decimal) && kind == ColumnKind::numbers_or_factor &&
                    !looks_numeric(column.spelling(*stray_));
    }
    if (!has_levels_) return;
    stray_.reset();
    std::fill(values_.begin(), values_.end(), NAN);
    // A label matches a mark only as it is spelled.
    std::erase_if(missing_numbers_, [&](double mark) {
      return std::count(conventions.missing->begin(), conventions.missing->end(),
                        std::to_string(std::llround(mark))) == 0;
    });
    for (std::size_t k = 0; k < missing_.size() && !conventions.missing; ++k)
      if (may_be_level(column.texts()[k])) missing_[k] = false;
  }

  [[nodiscard]] bool has_levels() const { return has_levels_; }
  /// The first row of a column of numbers that holds something else.
  [[nodiscard]] std::optional<std::size_t> stray() const { return stray_; }

  [[nodiscard]] bool is_present(std::size_t row) const {
    return !(column_->is_text(row) && missing_[column_->text_of(row)]) &&
           (missing_numbers_.empty() ||
            std::count(missing_numbers_.begin(), missing_numbers_.end(), value(row)) == 0);
  }

  /// NaN for a word.
  [[nodiscard]] double value(std::size_t row) const {
    return column_->is_text(row) ? values_[column_->text_of(row)] : column_->number(row);
  }

 private:
  /// They count as 1 and 0 only if the column holds nothing else. Those that are spelled out may also stand
  /// among ones and zeros.
  void read_truth_values() {
    std::vector<double> truths = values_;
    bool any = false;
    bool initials = false;
    for (std::size_t k = 0; k < truths.size(); ++k) {
      const std::string& text = column_->texts()[k].text;
      if (missing_[k] || !truth_value(text)) continue;
      truths[k] = *truth_value(text) ? 1 : 0;
      any = true;
      initials = initials || text.size() == 1;
    }
    if (!any) return;
    for (std::size_t i = 0; i < column_->size(); ++i) {
      const bool is_truth = std::isnan(value(i)) && !std::isnan(truths[column_->text_of(i)]);
      if (is_present(i) && !is_truth && (initials || (value(i) != 0 && value(i) != 1))) return;
    }
    values_ = truths;
  }

  /// Finds the first word. Returns whether most cells are words, or at least half of the different ones.
  bool count_words(char decimal) {
    std::size_t numbers = 0;
    std::size_t words = 0;
    const auto is_word = [&](std::size_t i) {
      return std::isnan(value(i)) || (decimal == ',' && !column_->is_text(i) &&
                                      (value(i) != std::floor(value(i)) || column_->first_point() == i));
    };
    for (std::size_t i = 0; i < column_->size(); ++i) {
      if (!is_present(i)) continue;
      ++(is_word(i) ? words : numbers);
      if (words > 0 && !stray_) stray_ = i;
    }
    if (words == 0 || words > numbers) return words > 0;
    std::set<std::string> different_words;
    std::set<double> different_numbers;
    for (std::size_t i = 0; i < column_->size(); ++i) {
      if (is_present(i) && is_word(i)) different_words.insert(column_->spelling(i));
      if (is_present(i) && !is_word(i)) different_numbers.insert(value(i));
    }
    return different_words.size() >= different_numbers.size();
  }

  const Column* column_;
  std::vector<double> values_;  // of the column's texts
  std::vector<bool> missing_;
  std::vector<double> missing_numbers_;
  bool has_levels_ = false;
  std::optional<std::size_t> stray_;
};

}  // namespace example
