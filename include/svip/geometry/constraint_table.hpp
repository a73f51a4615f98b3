// A polyhedron in the form the QP works on, and the search for violated constraints.
#pragma once

#include <svip/core/archive.hpp>
#include <svip/geometry/face.hpp>
#include <svip/geometry/polyhedron.hpp>
#include <svip/linalg/padded.hpp>

namespace svip::detail {

/// Numbers the constraints (equalities, inequalities, lower bounds, upper bounds) and writes each as
/// normalᵀx ≤ limit, or = limit, with a unit normal. Bounds store no normal.
template <class T>
class ConstraintTable {
 public:
  using Vector = Eigen::VectorX<T>;

  template <class S>
  explicit ConstraintTable(const Polyhedron<S>& set)
      : n_(set.dimension()),
        equalities_(set.equality_values().size()),
        rows_(dense_rows(equalities_ + set.inequality_limits().size(), n_)),
        normals_(Eigen::MatrixX<T>::Zero(Padded<T>::length(n_), rows_)),
        limits_(rows_ + 2 * n_),
        norms_(Vector::Ones(limits_.size())) {
    for (Index j = 0; j < n_; ++j) {
      limits_(rows_ + j) = -set.lower()(j);
      limits_(rows_ + n_ + j) = set.upper()(j);
      bounded_ = bounded_ || std::isfinite(set.lower()(j)) || std::isfinite(set.upper()(j));
    }
    for (Index id = 0; id < rows_; ++id) {
      const SparseRows<S>& rows = id < equalities_ ? RowsOf::equalities(set) : RowsOf::inequalities(set);
      const Index i = id < equalities_ ? id : id - equalities_;
      limits_(id) = rows.sides()(i);
      set_normal(id, rows.row(i));
    }
  }

  [[nodiscard]] Index dimension() const { return n_; }
  [[nodiscard]] Index equalities() const { return equalities_; }
  /// One past the last id that can bind.
  [[nodiscard]] Index end() const { return bounded_ ? limits_.size() : rows_; }
  [[nodiscard]] bool has_bounds() const { return bounded_; }
  /// A zero row that no point satisfies, or −1.
  [[nodiscard]] Index impossible() const { return impossible_; }
  [[nodiscard]] bool is_bound(Index id) const { return id >= rows_; }
  [[nodiscard]] Index variable(Index id) const { return id - (id < rows_ + n_ ? rows_ : rows_ + n_); }
  /// Whether it is an equality, or one of two equal bounds.
  [[nodiscard]] bool is_fixed(Index id) const {
    return id < equalities_ ||
           (is_bound(id) && limits_(rows_ + variable(id)) == -limits_(rows_ + n_ + variable(id)));
  }
  [[nodiscard]] T sign(Index id) const { return id < rows_ + n_ ? T{-1} : T{1}; }
  [[nodiscard]] const T* normal(Index id) const { return normals_.col(id).data(); }
  [[nodiscard]] bool is_sparse(Index id) const { return !starts_.empty() && !entries(id).empty(); }
  [[nodiscard]] std::span<const typename SparseRows<T>::Entry> entries(Index id) const {
    const auto at = static_cast<std::size_t>(id);
    return {entries_.data() + starts_[at], starts_[at + 1] - starts_[at]};
  }
  [[nodiscard]] T limit(Index id) const { return limits_(id); }
  /// The upper quartile of the sizes of the limits that are finite and not zero.
  [[nodiscard]] T typical_limit() const {
    std::vector<T> sizes;
    for (const T limit : limits_)
      if (limit != 0 && std::isfinite(limit)) sizes.push_back(std::abs(limit));
    if (sizes.empty()) return 0;
    const auto quartile = sizes.begin() + std::ssize(sizes) * 3 / 4;
    std::nth_element(sizes.begin(), quartile, sizes.end());
    return *quartile;
  }

  /// The length of the row as the user gave it.
  [[nodiscard]] T norm(Index id) const { return norms_(id); }

  /// The distance from x to the constraint's boundary; negative outside.
  [[nodiscard]] EIGEN_STRONG_INLINE T slack(Index id, const Vector& x) const {
    if (is_bound(id)) return limits_(id) - sign(id) * x(variable(id));
    if (!is_sparse(id)) return limits_(id) - Padded<T>::dot(normal(id), x.data(), x.size());
    T sum = 0;
    for (const auto& entry : entries(id)) sum += entry.value * x(entry.column);
    return limits_(id) - sum;
  }

  /// Removes the rounding error by which x may cross a bound.
  void clamp(Vector& x) const {
    x.head(n_) = x.head(n_).cwiseMax(-limits_.segment(rows_, n_)).cwiseMin(limits_.tail(n_));
  }

  [[nodiscard]] Constraint constraint(Index id) const {
    using Kind = Constraint::Kind;
    if (id < equalities_) return {Kind::equality, id};
    if (id < rows_) return {Kind::inequality, id - equalities_};
    return {sign(id) < 0 ? Kind::lower_bound : Kind::upper_bound, variable(id)};
  }

  [[nodiscard]] Index id(const Constraint& c) const {
    using Kind = Constraint::Kind;
    if (c.kind == Kind::equality) return c.index;
    if (c.kind == Kind::inequality) return equalities_ + c.index;
    return rows_ + c.index + (c.kind == Kind::upper_bound ? n_ : 0);
  }

  /// Replaces a row that had no entries at first. An infinite limit switches it off.
  void replace(Index id, const Vector& normal, T limit) {
    norms_(id) = normal.norm();
    normals_.col(id).head(n_) = normal / norms_(id);
    limits_(id) = limit / norms_(id);
  }

  /// Every normal as a dense column, bounds included.
  [[nodiscard]] Eigen::MatrixX<T> normals() const {
    Eigen::MatrixX<T> all = Eigen::MatrixX<T>::Zero(n_, end());
    all.leftCols(rows_) = normals_.topRows(n_);
    for (Index id = rows_; id < end(); ++id) all(variable(id), id) = sign(id);
    return all;
  }

 private:
  /// Beyond this many entries a row, for each of its own, a dense product is the slower.
  static constexpr Index sparse_ratio = 12;

  template <class Row>
  void set_normal(Index id, const Row& row) {
    auto normal = normals_.col(id);
    for (const auto& entry : row) normal(entry.column) += entry.value;
    T norm = normal.norm();
    if (!std::isnormal(norm * norm * epsilon<T>)) norm = normal.stableNorm();
    if (norm > 0) {
      normal /= norm;
      limits_(id) /= norm;
      norms_(id) = norm;
    } else if (limits_(id) < 0 || (id < equalities_ && limits_(id) != 0)) {
      impossible_ = id;
    } else if (id >= equalities_) {
      limits_(id) = infinity<T>;
    }
    if (n_ < 2 * sparse_ratio) return;
    if (starts_.empty()) starts_.assign(static_cast<std::size_t>(rows_ + 1), 0);
    if (norm > 0 && sparse_ratio * std::ssize(row) <= n_)
      for (const auto& entry : row) entries_.push_back({entry.column, entry.value / norm});
    starts_[static_cast<std::size_t>(id + 1)] = entries_.size();
  }

  Index n_;
  Index equalities_;
  Index rows_;
  Eigen::MatrixX<T> normals_;                           // one padded column per row
  std::vector<typename SparseRows<T>::Entry> entries_;  // of the sparse rows, again
  std::vector<std::size_t> starts_;
  Vector limits_;
  Vector norms_;
  Index impossible_ = -1;
  bool bounded_ = false;
};

/// Finds the most violated constraint without looking at all of them. A full scan at an anchor
/// lists the nearby constraints; no other can be violated until x is `radius` from the anchor.
template <class T>
class ViolationSearch {
 public:
  using Vector = Eigen::VectorX<T>;

  struct Violation {
    Index id = -1;  // none
    T amount = 0;
  };

  explicit ViolationSearch(const ConstraintTable<T>& table)
      : anchor_(Vector::Zero(Padded<T>::length(table.dimension()))),
        nearby_(Vec<Index>::Zero(table.end())),
        skipped_(Eigen::ArrayX<bool>::Constant(table.end(), false)) {}

  void skip(Index id) { skipped_(id) = true; }

  void restore(Index id) {
    skipped_(id) = false;
    for (Index i = 0; i < count_; ++i)
      if (nearby_(i) == id) return;
    nearby_(count_++) = id;
  }

  void restore_all() {
    skipped_.setConstant(false);
    squared_radius_ = 0;
  }

  EIGEN_STRONG_INLINE Violation worst(const ConstraintTable<T>& table, const Vector& x) {
    const T moved = Padded<T>::squared_distance(x.data(), anchor_.data(), x.size());
    ++calls_;
    // A list that was drawn up for longer moves is renewed once it has cost four scans.
    if (!(moved < squared_radius_) || calls_ * count_ > 4 * table.end()) scan(table, x, moved);
    Violation found;
    for (Index i = 0; i < count_; ++i) {
      const Index id = nearby_(i);
      if (skipped_(id)) continue;
      if (const T amount = -table.slack(id, x); amount > found.amount) found = {id, amount};
    }
    return found;
  }

  void transfer(Archive& archive, Index n) {
    archive(anchor_.head(n), skipped_, calls_, squared_radius_);
    for (Index& id : nearby_) archive.index(id, 0, nearby_.size() - 1);
    archive.index(count_, 0, nearby_.size());
  }

 private:
  /// "Nearby" is within six typical moves, which a random walk takes some 36 calls to cover.
  EIGEN_DONT_INLINE void scan(const ConstraintTable<T>& table, const Vector& x, T moved) {
    const T reach = 6 * std::sqrt(moved / static_cast<T>(calls_));
    T radius = infinity<T>;
    count_ = 0;
    for (Index id = table.equalities(); id < table.end(); ++id) {
      if (skipped_(id)) continue;
      if (const T slack = table.slack(id, x); slack <= reach) {
        nearby_(count_++) = id;
      } else {
        radius = (std::min)(radius, slack);
      }
    }
    anchor_ = x;
    squared_radius_ = radius * radius;
    calls_ = 0;
  }

  Vector anchor_;
  Eigen::VectorX<Index> nearby_;
  Eigen::ArrayX<bool> skipped_;  // in the working set, or implied by it
  Index count_ = 0;
  Index calls_ = 0;
  T squared_radius_ = 0;
};

}  // namespace svip::detail
