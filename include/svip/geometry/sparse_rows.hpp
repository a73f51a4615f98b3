// Constraint rows, stored by their non-zero entries.
#pragma once

#include <span>
#include <svip/core/error.hpp>
#include <vector>

namespace svip::detail {

/// Rows with their right-hand sides.
template <class T>
class SparseRows {
 public:
  struct Entry {
    Index column;
    T value;
  };

  [[nodiscard]] Index size() const { return sides_.size(); }
  [[nodiscard]] const Vec<T>& sides() const { return sides_; }
  [[nodiscard]] std::span<const Entry> row(Index i) const {
    const auto at = static_cast<std::size_t>(i);
    return {entries_.data() + starts_[at], starts_[at + 1] - starts_[at]};
  }

  /// Appends one row for each side. `fill(i, add)` calls `add(column, value)` for the entries of row i.
  template <class Fill>
  void append(const Vec<T>& sides, Fill fill) {
    const Index first = size();
    sides_.conservativeResize(first + sides.size());
    for (Index i = 0; i < sides.size(); ++i) {
      sides_(first + i) = sides(i);
      fill(i, [&](Index column, T value) {
        if (value != 0) entries_.push_back({column, value});
      });
      starts_.push_back(entries_.size());
    }
  }

  [[nodiscard]] Mat<T> dense(Index columns) const {
    Mat<T> matrix = Mat<T>::Zero(dense_rows(size(), columns), columns);
    for (Index i = 0; i < size(); ++i)
      for (const Entry& entry : row(i)) matrix(i, entry.column) += entry.value;
    return matrix;
  }

 private:
  std::vector<Entry> entries_;
  std::vector<std::size_t> starts_{0};
  Vec<T> sides_;
};

}  // namespace svip::detail
