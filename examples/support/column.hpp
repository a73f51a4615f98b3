// The cells of one column, in eight bytes each.
#pragma once

#include <array>
#include <bit>
#include <deque>
#include <unordered_map>

#include "cells.hpp"

namespace example {

/// A cell stays text until its column is selected, so a label keeps its spelling, and a column that is not
/// used may hold anything. Only what can be spelled again is kept as a number, unless the column has so many
/// different ones that they are measurements.
class Column {
 public:
  /// A column of labels keeps its spellings however many there are.
  explicit Column(bool of_labels) : of_labels_(of_labels) {}

  [[nodiscard]] std::size_t size() const { return size_; }

  /// NaN for text.
  [[nodiscard]] double number(std::size_t row) const { return blocks_[row / block][row % block]; }
  [[nodiscard]] bool is_text(std::size_t row) const { return std::isnan(number(row)); }

  /// The distinct texts, and the place among them of a cell that is text.
  [[nodiscard]] const std::deque<Cell>& texts() const { return texts_; }
  [[nodiscard]] std::size_t text_of(std::size_t row) const {
    return std::bit_cast<std::uint64_t>(number(row)) - quiet_nan;
  }

  [[nodiscard]] bool keeps_spellings() const { return of_labels_ || spelled_numbers_ < most_spelled; }
  /// As in the file, if the column keeps its spellings.
  [[nodiscard]] std::string spelling(std::size_t row) const {
    if (is_text(row)) return texts_[text_of(row)].text;
    if (keeps_spellings()) return std::to_string(static_cast<std::int64_t>(number(row)));
    std::array<char, 32> digits{};
    return {digits.data(), std::to_chars(digits.begin(), digits.end(), number(row)).ptr};
  }

  /// The first row whose number shows that a point is the decimal mark.
  [[nodiscard]] std::optional<std::size_t> first_point() const { return first_point_; }

  void add(const SpelledNumber& cell) {
    const bool new_point = !first_point_ && cell.spelling.find('.') != std::string_view::npos;
    // A point that could separate thousands needs the rest of the table to be understood.
    const bool doubtful = new_point && could_be_thousands(cell.spelling, '.');
    if (new_point && !doubtful) first_point_ = size_;
    if (!doubtful && (!keeps_spellings() || is_plain_integer(cell.spelling))) return store(cell.value);
    spelled_numbers_ += add_text(std::string(cell.spelling), false) ? 1 : 0;
  }

  void add(const std::string& cell, bool quoted) {
    if (const auto value = parse_number(cell)) return add({*value, cell});
    add_text(cell, quoted && is_missing(cell));
  }

  /// Frees the cells, which were read for the last time.
  void release() { blocks_ = {}; }

 private:
  static constexpr std::size_t block = std::size_t{1} << 15U;  // growing by such blocks never copies a column
  static constexpr std::uint64_t quiet_nan = 0x7ff8ULL << 48U;
  static constexpr std::size_t most_spelled = 200;  // so that the texts of a wide table take little memory

  static bool is_plain_integer(std::string_view cell) {
    constexpr std::size_t exact_digits = 15;
    if (cell == "0") return true;
    if (cell.starts_with('-')) cell.remove_prefix(1);
    return cell.size() <= exact_digits && !cell.starts_with('0') &&
           std::all_of(cell.begin(), cell.end(), [](char c) { return c >= '0' && c <= '9'; });
  }

  void store(double value) {
    if (size_++ % block == 0) blocks_.emplace_back().reserve(size_ == 1 ? 0 : block);
    blocks_.back().push_back(value);
  }

  /// Returns whether it is new.
  bool add_text(const std::string& text, bool quoted) {
    const auto [at, added] = (quoted ? quoted_places_ : places_).try_emplace(text, texts_.size());
    if (added) texts_.push_back({text, quoted});
    store(std::bit_cast<double>(quiet_nan + at->second));
    return added;
  }

  bool of_labels_;
  std::vector<std::vector<double>> blocks_;
  std::size_t size_ = 0;
  std::deque<Cell> texts_;
  std::unordered_map<std::string, std::size_t> places_;
  std::unordered_map<std::string, std::size_t> quoted_places_;
  std::size_t spelled_numbers_ = 0;
  std::optional<std::size_t> first_point_;
};

}  // namespace example
