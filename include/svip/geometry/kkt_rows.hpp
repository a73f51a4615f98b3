// The constraints of a set as one list of sparse rows, for the dense and the sparse optimality systems.
#pragma once

#include <svip/geometry/face.hpp>
#include <svip/geometry/polyhedron.hpp>

namespace svip::detail {

/// A x + s = limits. The first rows are equalities, with s = 0, and the others have s ≥ 0. Bounds are rows
/// too, and rows that cannot bind are left out.
template <class T>
class KktRows {
 public:
  struct Entry {
    Index row;
    Index column;
    T value;
  };

  SVIP_COLD explicit KktRows(const Polyhedron<T>& set) {
    using Kind = Constraint::Kind;
    std::vector<T> limits;
    const auto close_row = [&](T limit, Constraint name) {
      if (entries_.size() == starts_.back()) return;
      limits.push_back(limit);
      names_.push_back(name);
      starts_.push_back(entries_.size());
    };
    const auto add_rows = [&](const SparseRows<T>& from, Kind kind) {
      for (Index i = 0; i < from.size(); ++i) {
        if (!std::isfinite(from.sides()(i))) continue;
        for (const auto& entry : from.row(i))
          entries_.push_back({std::ssize(limits), entry.column, entry.value});
        close_row(from.sides()(i), {kind, i});
      }
    };
    const auto add_bound = [&](Index j, T sign, T bound) {
      if (std::isfinite(bound)) entries_.push_back({std::ssize(limits), j, sign});
      close_row(sign * bound, {sign < 0 ? Kind::lower_bound : Kind::upper_bound, j});
    };
    add_rows(RowsOf::equalities(set), Kind::equality);
    for (Index j = 0; j < set.dimension(); ++j)
      if (set.lower()(j) == set.upper()(j)) add_bound(j, 1, set.upper()(j));
    equalities_ = std::ssize(limits);
    add_rows(RowsOf::inequalities(set), Kind::inequality);
    for (Index j = 0; j < set.dimension(); ++j) {
      if (set.lower()(j) == set.upper()(j)) continue;
      add_bound(j, -1, set.lower()(j));
      add_bound(j, 1, set.upper()(j));
    }
    limits_ = Eigen::Map<const Vec<T>>(limits.data(), std::ssize(limits));
  }

  [[nodiscard]] Index rows() const { return limits_.size(); }
  [[nodiscard]] Index equalities() const { return equalities_; }
  [[nodiscard]] const Vec<T>& limits() const { return limits_; }
  [[nodiscard]] Constraint name(Index i) const { return names_[static_cast<std::size_t>(i)]; }

  [[nodiscard]] std::span<const Entry> row(Index i) const {
    const auto at = static_cast<std::size_t>(i);
    return {entries_.data() + starts_[at], starts_[at + 1] - starts_[at]};
  }

  /// A x, or the size of its terms.
  [[nodiscard]] Vec<T> row_values(const Vec<T>& x, bool sizes = false) const {
    Vec<T> sum = Vec<T>::Zero(rows());
    for (const auto& [i, j, value] : entries_) sum(i) += sizes ? std::abs(value * x(j)) : value * x(j);
    return sum;
  }

 protected:
  /// sum + Aᵀ z, or the size of its terms.
  [[nodiscard]] Vec<T> with_normals(Vec<T> sum, const Vec<T>& z, bool sizes) const {
    for (const auto& [i, j, value] : entries_) sum(j) += sizes ? std::abs(value * z(i)) : value * z(i);
    return sum;
  }

  void rescale_rows(const Vec<T>& lines, const Vec<T>& columns) {
    for (auto& [i, j, value] : entries_) value *= lines(i) * columns(j);
    limits_ = each(limits_).times(lines);
  }

  /// Makes x count from this point.
  void move_origin(const Vec<T>& point) { limits_ -= row_values(point); }

  /// Row by row.
  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }

 private:
  std::vector<Entry> entries_;
  std::vector<std::size_t> starts_{0};
  std::vector<Constraint> names_;
  Vec<T> limits_;
  Index equalities_ = 0;
};

}  // namespace svip::detail
