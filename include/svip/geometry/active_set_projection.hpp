// Projection onto a general polyhedron by the dual active-set method of Goldfarb and Idnani.
#pragma once

#include <svip/geometry/constraint_table.hpp>
#include <svip/geometry/working_set.hpp>
#include <vector>

namespace svip::detail {

/// Minimises ½‖x − y‖² from the previous call's working set. It first drops constraints until no
/// multiplier is negative, then adds violated ones while keeping that so. The dual objective rises
/// with each addition, so a working set cannot recur.
template <class T>
class ActiveSetProjection {
 public:
  using Vector = Eigen::VectorX<T>;

  template <class S>
  explicit ActiveSetProjection(const Polyhedron<S>& set)
      : n_(dense_dimension(set.dimension(), "projection onto a general polyhedron")),
        table_(set),
        search_(table_),
        working_(n_),
        rounding_((std::max)(T{epsilon<S>}, 4 * std::sqrt(static_cast<T>(n_)) * epsilon<T>)),
        y_(Vector::Zero(Padded<T>::length(n_))),
        x_(y_),
        checked_target_(y_),
        lambda_(n_),
        sensitivities_(Vector::Zero(n_)),
        rotated_(n_),
        combination_(n_),
        implied_(Vec<Index>::Zero(table_.end())),
        kept_(n_) {}

  template <class Y, class X>
  EIGEN_STRONG_INLINE void project(const Y& y, X& x) {
    y_.head(n_) = y;
    solve();
    x = x_.head(n_).template cast<typename X::Scalar>();
  }

  /// Replaces an inequality that had no entries at first. The next projection still starts from the last.
  void replace_inequality(Index i, const Vector& normal, T limit) {
    const Index id = table_.equalities() + i;
    for (Index position = fixed_; position < working_.size(); ++position)
      if (working_.id(position) == id) drop(position);
    restore_implied();
    table_.replace(id, normal, limit);
    search_.restore(id);
    squared_safe_radius_ = 0;
    checks_ = 0;
  }

  [[nodiscard]] std::vector<ActiveConstraint<T>> active() const {
    Vector lambda(n_);
    working_.multipliers(y_, lambda);
    std::vector<ActiveConstraint<T>> list;
    for (Index i = 0; i < working_.size(); ++i) {
      const Index id = working_.id(i);
      const T value = i < fixed_ ? lambda(i) : (std::max)(lambda(i), T{0});
      if (table_.is_bound(id) && value < 0) {  // equal bounds, of which the other one holds the point
        list.push_back({{Constraint::Kind::upper_bound, table_.variable(id)}, -value});
      } else {
        list.push_back({table_.constraint(id), value / table_.norm(id)});
      }
    }
    return list;
  }

  /// Clears rounding error from the variables that the face pins, so that a zero is exactly zero.
  [[nodiscard]] Face<T> face() const {
    Vector point = x_;
    Eigen::MatrixX<T> basis = working_.face_basis();
    clear_pinned_rows(basis);
    const T negligible = 4 * static_cast<T>(n_) * epsilon<T> * x_.norm();
    const Vector freedom = row_norms(basis);
    for (Index j = 0; j < n_; ++j)
      if (freedom(j) == 0 && std::abs(point(j)) <= negligible) point(j) = 0;
    settle_on_bounds(point);
    return {point.head(n_), basis};
  }

  [[nodiscard]] FacePoint<T> nearest_on_face(const Vector& y) const { return nearest_on(face(), y); }

  void transfer(Archive& archive) {
    search_.transfer(archive, n_);
    working_.transfer(archive, table_.end());
    archive(y_.head(n_), x_.head(n_), checked_target_.head(n_), sensitivities_, squared_safe_radius_,
            implied_tolerance_, checks_, updates_, warm_);
    for (Index& id : implied_) archive.index(id, 0, table_.end() - 1);
    archive.index(implied_count_, 0, table_.end());
    archive.index(fixed_, 0, n_);
  }

 private:
  void solve() {
    if (warm_ && multipliers_stay_positive()) {
      working_.project(y_, x_);
      const auto violation = search_.worst(table_, x_);
      if (violation.id < 0 || violation.amount <= tolerance(violation.id)) {
        if (implied_count_ == 0 || implied_still_hold()) {
          settle_on_bounds(x_);
          return;
        }
      }
    }
    change_working_set();
  }

  /// No multiplier can reach zero while y stays within min λ_i / ‖row i of R⁻¹‖ of the last checked target.
  EIGEN_STRONG_INLINE bool multipliers_stay_positive() {
    return Padded<T>::squared_distance(y_.data(), checked_target_.data(), y_.size()) < squared_safe_radius_ ||
           check_multipliers();
  }

  EIGEN_DONT_INLINE bool check_multipliers() {
    working_.multipliers(y_, lambda_);
    if (most_negative() >= 0) return false;
    // The sensitivities cost about size / 3 checks, so they wait until the working set has lasted that long.
    const Index wait = working_.size() / 3;
    if (checks_ == wait) working_.sensitivities(sensitivities_);
    if (checks_++ >= wait) {
      T radius = infinity<T>;
      for (Index i = fixed_; i < working_.size(); ++i)
        radius = (std::min)(radius, lambda_(i) / sensitivities_(i));
      squared_safe_radius_ = radius * radius;
      checked_target_ = y_;
    }
    return true;
  }

  EIGEN_DONT_INLINE void change_working_set() {
    const bool was_warm = warm_;
    warm_ = false;  // stays so if anything below throws
    squared_safe_radius_ = 0;
    checks_ = 0;
    if (!was_warm || updates_ > 64 + 4 * n_) rebuild(was_warm ? working_.size() : 0);
    if (!was_warm) hold_crossed_bounds();
    if (!iterate()) {
      rebuild(0);
      if (!iterate())
        fail<std::runtime_error>(
            "the projection did not converge; the constraints are too close to dependent for this precision");
    }
    settle_on_bounds(x_);
    warm_ = true;
  }

  /// Factorises the equalities and the first `count` members afresh, which bounds the drift of Q.
  void rebuild(Index count) {
    if (table_.impossible() >= 0) fail_empty(table_.impossible());
    Index kept = 0;
    for (Index i = fixed_; i < count; ++i) kept_(kept++) = working_.id(i);
    working_.clear();
    search_.restore_all();
    implied_count_ = 0;
    for (Index id = 0; id < table_.equalities(); ++id) {
      if (decompose(id)) {
        add(id);
      } else if (!is_implied(id, std::abs(implied_violation(id)))) {
        fail_empty(id);
      }
    }
    for (Index j = 0; j < n_ && table_.has_bounds(); ++j)
      if (const Index id = table_.id({Constraint::Kind::lower_bound, j});
          table_.is_fixed(id) && decompose(id))
        add(id);
    fixed_ = working_.size();
    for (Index i = 0; i < kept; ++i)
      if (decompose(kept_(i))) add(kept_(i));
    updates_ = 0;
  }

  /// Without equalities, each bound that the target crosses costs O(n) now, and O(n²) once a row has filled
  /// Q.
  void hold_crossed_bounds() {
    if (table_.equalities() > 0) return;
    for (Index id = table_.end() - 1; id >= 0 && table_.is_bound(id); --id)
      if (table_.slack(id, y_) < 0 && decompose(id)) add(id);
  }

  /// Returns false if rounding error keeps the method from finishing.
  bool iterate() {
    restore_implied();
    for (working_.multipliers(y_, lambda_); most_negative() >= 0; working_.multipliers(y_, lambda_))
      drop(most_negative());
    // x follows each change at the cost of one column, and is computed afresh before any close decision.
    const T drift = std::sqrt(epsilon<T>) * y_.template lpNorm<Eigen::Infinity>();
    bool fresh = true;
    for (Index round = 0; round < 200 + 40 * (n_ + table_.end()); ++round) {
      if (fresh) working_.project_along_face(y_, x_);
      if (!all_finite(x_))
        fail<std::overflow_error>("the projection overflows; rescale the target or the set");
      const auto violation = search_.worst(table_, x_);
      const T allowed = violation.id < 0 ? T{0} : tolerance(violation.id);
      if (fresh && violation.amount <= allowed) return true;
      const bool clear = fresh || violation.amount > drift + allowed / std::sqrt(epsilon<T>);
      if (clear) enforce(violation.id, violation.amount);
      fresh = !clear;
    }
    return false;
  }

  /// Raises the multiplier of a violated constraint until it holds, dropping members whose own reach zero.
  void enforce(Index id, T violation) {
    bool independent = decompose(id);
    if (!independent && is_implied(id, implied_violation(id))) {
      search_.skip(id);
      implied_(implied_count_++) = id;
      implied_tolerance_ = (std::max)(implied_tolerance_, 2 * violation);
      return;
    }
    for (T multiplier = 0;; independent = decompose(id)) {
      const Index size = working_.size();
      const T curvature = independent ? rotated_.tail(n_ - size).squaredNorm() : T{0};
      T step = independent ? (std::max)(violation, T{0}) / curvature : infinity<T>;
      const Index blocking = shorten_to_first_zero(step);
      if (!independent && blocking < 0) fail_empty(id);
      lambda_.head(size) -= step * combination_.head(size);
      multiplier += step;
      if (blocking < 0) {
        lambda_(size) = multiplier;
        add(id);
        working_.follow_add(x_);
        return;
      }
      violation -= step * curvature;
      drop(blocking);
      working_.follow_remove(y_, x_);
    }
  }

  /// The ratio test. Returns the member whose multiplier limits the step, or −1.
  Index shorten_to_first_zero(T& step) const {
    Index blocking = -1;
    for (Index i = fixed_; i < working_.size(); ++i) {
      if (combination_(i) <= rounding_ * amplification_) continue;
      if (const T ratio = (std::max)(lambda_(i), T{0}) / combination_(i); ratio < step) {
        step = ratio;
        blocking = i;
      }
    }
    return blocking;
  }

  /// Writes the normal as N · combination + a remainder. Returns whether the remainder exceeds rounding
  /// error.
  bool decompose(Index id) {
    if (table_.is_bound(id)) {
      working_.rotate_axis(table_.variable(id), table_.sign(id), rotated_);
    } else if (table_.is_sparse(id)) {
      working_.rotate_entries(table_.entries(id), rotated_);
    } else {
      working_.rotate(table_.normal(id), rotated_);
    }
    const Index size = working_.size();
    combination_.head(size) = rotated_.head(size);
    working_.back_substitute(combination_, size);
    amplification_ = 1 + combination_.head(size).template lpNorm<1>();
    return rotated_.tail(n_ - size).norm() > rounding_ * amplification_;
  }

  /// For a dependent constraint: its violation anywhere on the face, from the limits alone.
  [[nodiscard]] T implied_violation(Index id) const {
    T sum = -table_.limit(id);
    for (Index i = 0; i < working_.size(); ++i) sum += combination_(i) * table_.limit(working_.id(i));
    return sum;
  }

  /// Whether a dependent constraint's violation could be rounding error in the limits.
  [[nodiscard]] bool is_implied(Index id, T violation) const {
    T scale = std::abs(table_.limit(id));
    for (Index i = 0; i < working_.size(); ++i)
      scale = (std::max)(scale, std::abs(table_.limit(working_.id(i))));
    // The side of an equality may be what is left of terms as large as the set's other numbers.
    const T relative = 16 * rounding_ * amplification_;
    return violation <= relative * scale ||
           (id < table_.equalities() &&
            violation <= relative * (std::max)(scale * cancellation, table_.typical_limit()));
  }

  [[nodiscard]] bool implied_still_hold() const {
    for (Index i = 0; i < implied_count_; ++i)
      if (-table_.slack(implied_(i), x_) > implied_tolerance_) return false;
    return true;
  }

  void restore_implied() {
    for (; implied_count_ > 0; --implied_count_) search_.restore(implied_(implied_count_ - 1));
    implied_tolerance_ = 0;
  }

  [[nodiscard]] T tolerance(Index id) const {
    return rounding_ * (x_.template lpNorm<Eigen::Infinity>() + std::abs(table_.limit(id)));
  }

  [[nodiscard]] Index most_negative() const {
    Index position = -1;
    T lowest = 0;
    for (Index i = fixed_; i < working_.size(); ++i) {
      if (lambda_(i) < lowest) {
        lowest = lambda_(i);
        position = i;
      }
    }
    return position;
  }

  void add(Index id) {
    working_.add(id, rotated_, table_.limit(id));
    search_.skip(id);
    ++updates_;
  }

  void drop(Index position) {
    restore_implied();
    search_.restore(working_.id(position));
    working_.remove(position);
    for (Index i = position; i < working_.size(); ++i) lambda_(i) = lambda_(i + 1);
    ++updates_;
  }

  /// Makes every bound hold exactly, and the active ones with equality.
  EIGEN_STRONG_INLINE void settle_on_bounds(Vector& x) const {
    if (!table_.has_bounds()) return;
    table_.clamp(x);
    for (Index i = fixed_; i < working_.size(); ++i)
      if (const Index id = working_.id(i); table_.is_bound(id))
        x(table_.variable(id)) = table_.sign(id) * table_.limit(id);
  }

  [[noreturn]] void fail_empty(Index id) const {
    fail<EmptySet>("the set is empty: ", table_.constraint(id),
                   " cannot hold together with the other constraints");
  }

  static constexpr T cancellation = 1024;  // ten bits

  Index n_;
  ConstraintTable<T> table_;
  ViolationSearch<T> search_;
  WorkingSet<T> working_;
  T rounding_;  // relative error of a product of unit vectors, or of the data if that is larger
  Vector y_;
  Vector x_;
  Vector checked_target_;
  Vector lambda_;
  Vector sensitivities_;
  Vector rotated_;
  Vector combination_;
  Eigen::VectorX<Index> implied_;  // dependent on the working set and violated only by rounding
  Eigen::VectorX<Index> kept_;
  T amplification_ = 1;  // 1 + ‖combination‖₁
  T squared_safe_radius_ = 0;
  T implied_tolerance_ = 0;
  Index implied_count_ = 0;
  Index fixed_ = 0;  // equalities and equal bounds lead the working set and never leave it
  Index checks_ = 0;
  Index updates_ = 0;
  bool warm_ = false;
};

}  // namespace svip::detail
