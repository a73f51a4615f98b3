// Constraint rows, stored by their non-zero entries.
#pragma once

#include <memory>
#include <span>
#include <svip/core/error.hpp>
#include <vector>

namespace svip::detail {

/// Rows with their right-hand sides. Copies share them until one of them grows.
template <class T>
class SparseRows {
 public:
  struct Entry {
    Index column;
    T value;
  };

  [[nodiscard]] Index size() const { return data_->sides.size(); }
  [[nodiscard]] const Vec<T>& sides() const { return data_->sides; }
  [[nodiscard]] std::span<const Entry> row(Index i) const {
    const auto at = static_cast<std::size_t>(i);
    return {data_->entries.data() + data_->starts[at], data_->starts[at + 1] - data_->starts[at]};
  }

  /// Appends one row for each side. `fill(i, add)` calls `add(column, value)` for the entries of row i.
  template <class Fill>
  void append(const Vec<T>& sides, Fill fill) {
    if (data_.use_count() > 1) data_ = std::make_shared<Data>(*data_);
    const Index first = size();
    data_->sides.conservativeResize(first + sides.size());
    for (Index i = 0; i < sides.size(); ++i) {
      data_->sides(first + i) = sides(i);
      fill(i, [&](Index column, T value) {
        if (value != 0) data_->entries.push_back({column, value});
      });
      data_->starts.push_back(data_->entries.size());
    }
  }

  [[nodiscard]] Mat<T> dense(Index columns) const {
    Mat<T> matrix = Mat<T>::Zero(dense_rows(size(), columns), columns);
    for (Index i = 0; i < size(); ++i)
      for (const Entry& entry : row(i)) matrix(i, entry.column) += entry.value;
    return matrix;
  }

 private:
  struct Data {
    std::vector<Entry> entries;
    std::vector<std::size_t> starts{0};
    Vec<T> sides;
  };

  std::shared_ptr<Data> data_ = std::make_shared<Data>();
};

}  // namespace svip::detail
