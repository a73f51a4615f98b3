// Large sparse affine variational inequalities.
#pragma once

#include <svip/geometry/interior_point.hpp>
#include <svip/geometry/sparse_kkt.hpp>

namespace svip::detail {

/// From here on, sparse algebra takes under a tenth of the time where it applies.
inline constexpr Index fewest_sparse_variables = 450;

/// The problem of f(x) = value + H (x − point). Primal-dual active-set steps start from the point's own face,
/// and if they do not finish, the interior-point method leads them to a better one.
template <class T>
class SparseVi {
 public:
  using Mask = Eigen::ArrayX<bool>;

  /// The set and the aids must outlive the problem. An empty scale stands for the natural one.
  SparseVi(const SparseSum<T>& h, const Vec<T>& value, const Vec<T>& point, const Polyhedron<T>& set,
           SparseAids& aids, const Vec<T>& scale = {})
      : set_(&set), system_(h, value, point, set, aids, scale), point_(point) {}

  /// `guess` may be the given_multipliers() of a similar problem.
  SVIP_COLD std::optional<Vec<T>> solve(const Vec<T>& guess = {}) {
    constexpr T interior_error =
        T{1e-7};  // of the move: a slack that the interior-point method leaves of none
    using Ending = typename InteriorPointResult<T>::Ending;
    if (!all_finite(system_.offset())) return std::nullopt;
    if (guess.size() == system_.rows()) anchor_ = guess.cwiseQuotient(system_.lines());
    if (!switch_faces(Vec<T>::Zero(point_.size()), 0)) {
      const auto [ending, near, multipliers] = InteriorPoint<T, SparseKkt<T>&>(system_).solve();
      refuted_ = ending == Ending::unsolvable;
      if (ending != Ending::solved) return std::nullopt;
      anchor_ = multipliers;
      const Vec<T> move = near.cwiseQuotient(system_.scale());
      const T blur = interior_error * move.cwiseAbs().maxCoeff();
      if (!switch_faces(move, blur)) {
        active_ = tight_at(move, blur);
        use_face(active_);
        move_ = move;
        multipliers_ = active_.select(multipliers, 0);
      }
    }
    Vec<T> x =
        Vec<T>(point_ + move_.cwiseProduct(system_.scale())).cwiseMax(set_->lower()).cwiseMin(set_->upper());
    for (Index i = 0; i < system_.rows(); ++i) {
      const auto [kind, j] = system_.name(i);
      if (active_(i) && kind == Constraint::Kind::lower_bound) x(j) = set_->lower()(j);
      if (active_(i) && kind == Constraint::Kind::upper_bound) x(j) = set_->upper()(j);
    }
    return x;
  }

  /// Gives the standard errors of f, beside which a force may be negligible although the value is no larger.
  void tolerate(const Vec<T>& errors) { noise_ = errors.cwiseProduct(system_.scale()).maxCoeff(); }

  /// How far the solution moves if this is added to f; nothing if it then has none. The problem keeps its
  /// solution, but not the face in use.
  SVIP_COLD std::optional<Vec<T>> move_under(const Vec<T>& change) {
    const auto kept = std::tuple(move_, multipliers_, active_, anchor_);
    const Vec<T>& from = std::get<0>(kept);
    system_.shift(change);
    const bool solved = switch_faces(from, 0) || solve();
    const Vec<T> move = Vec<T>(move_ - from).cwiseProduct(system_.scale());
    system_.shift(-change);
    std::tie(move_, multipliers_, active_, anchor_) = kept;
    return solved ? std::optional(move) : std::nullopt;
  }

  /// Whether solve() found that there is no solution.
  [[nodiscard]] bool refuted() const { return refuted_; }

  [[nodiscard]] Vec<T> given_multipliers() const { return multipliers_.cwiseProduct(system_.lines()); }

  /// The rest is in the system's variables, and follows solve(), which leaves the solution's face in use.
  [[nodiscard]] const SparseKkt<T>& system() const { return system_; }
  [[nodiscard]] const Mask& active() const { return active_; }
  [[nodiscard]] const Vec<T>& multipliers() const { return multipliers_; }
  [[nodiscard]] Vec<T> slacks() const { return system_.limits() - system_.row_values(move_); }

  [[nodiscard]] Mask tight_at(const Vec<T>& move, T blur) const {
    Mask tight = Vec<T>(system_.limits() - system_.row_values(move)).array() <=
                 solver_rounding<T>() * system_.row_terms().array() + blur;
    tight.head(system_.equalities()).setConstant(true);
    return tight;
  }

  void use_face(const Mask& face) {
    system_.factorise(0, face.select(Vec<T>::Zero(face.size()), infinity<T>));
  }

  /// How the solution and the multipliers on the face in use answer a change in f.
  std::pair<Vec<T>, Vec<T>> response(const Vec<T>& change) {
    constexpr T enough = T{1e-7};  // of the change: errors need fewer digits than solutions
    return system_.solve(-change, {}, {}, enough);
  }

  /// The same for the solution alone, in the caller's variables.
  Vec<T> answer(const Vec<T>& change) {
    return response(change.cwiseProduct(system_.scale())).first.cwiseProduct(system_.scale());
  }

 private:
  /// Of the terms of a row or a force: what the refined solves leave.
  static constexpr T solve_error = T{1e-9};

  /// Where the face has many solutions, this finds one near `from`.
  void solve_on_face(const Vec<T>& from) {
    use_face(active_);
    std::tie(move_, multipliers_) =
        system_.solve(-system_.offset() - system_.force(from, Vec<T>::Zero(system_.rows())),
                      system_.limits() - system_.row_values(from), anchor_);
    move_ += from;
  }

  bool switch_faces(const Vec<T>& from, T blur) {
    constexpr int most_setbacks = 5;  // it converges at once, or else may cycle
    // A free boundary moves by one layer a step. If the switches hardly fall, it is quicker to come from
    // inside.
    constexpr Index crawling = 16;  // parts of the switches, of which none is saved
    active_ = tight_at(from, blur);
    Index fewest = system_.rows() + 1;
    for (int setbacks = 0; setbacks < most_setbacks;) {
      solve_on_face(from);
      if (!all_finite(move_) || !all_finite(multipliers_)) return false;
      const Vec<T> gaps = slacks();
      const T force_error = solve_error * system_.offset().cwiseAbs().maxCoeff();
      const Vec<T> allowed = (solver_rounding<T>() * system_.row_terms()).array() +
                             solve_error * (move_.cwiseAbs().maxCoeff() + force_error);
      Index switches = 0;
      bool consistent = true;
      for (Index i = 0; i < system_.rows(); ++i) {
        consistent = consistent && !(active_(i) && std::abs(gaps(i)) > allowed(i) + force_error);
        if (i < system_.equalities() ||
            !(active_(i) ? multipliers_(i) < -force_error : gaps(i) < -allowed(i)))
          continue;
        active_(i) = !active_(i);
        ++switches;
      }
      if (switches == 0) return consistent && is_balanced();
      if (consistent) anchor_ = multipliers_;
      setbacks += (switches >= fewest - fewest / crawling ? 1 : 0) + (consistent ? 0 : 2);
      fewest = (std::min)(fewest, switches);
    }
    return false;
  }

  [[nodiscard]] bool is_balanced() const {
    constexpr T most_unbalanced = T{1e-6};  // of the value, so that a point that runs away is no solution
    return Vec<T>(system_.force(move_, multipliers_) + system_.offset()).cwiseAbs().maxCoeff() <=
           most_unbalanced *
               (noise_ + system_.offset().cwiseAbs().maxCoeff() + system_.limits().cwiseMin(0).norm() +
                system_.limits().head(system_.equalities()).norm());
  }

  const Polyhedron<T>* set_;
  SparseKkt<T> system_;
  Vec<T> point_;
  Vec<T> move_;
  Vec<T> multipliers_;
  Vec<T> anchor_;
  Mask active_;
  T noise_ = 0;
  bool refuted_ = false;
};

/// Whether so many entries of H, with those of the set's rows, are few enough for sparse algebra to be
/// faster.
template <class T>
bool is_sparse_enough(Index entries, const Polyhedron<T>& set) {
  constexpr Index saving = 16;
  for (const SparseRows<T>* rows : {&RowsOf::equalities(set), &RowsOf::inequalities(set)})
    for (Index i = 0; i < rows->size(); ++i) entries += std::ssize(rows->row(i));
  return saving * entries <= set.dimension() * set.dimension();
}

/// As NearestPoint, for a set of any size. It is a projection policy too.
template <class T>
class SparseNearest {
 public:
  /// `watch` is as for SparseAids.
  SparseNearest(const Polyhedron<T>& set, Vec<T> scale, std::function<void()> watch)
      : set_(set), scale_(std::move(scale)), aids_{std::move(watch)} {}

  /// Throws EmptySet if there is no point.
  SVIP_COLD Vec<T> operator()(const Vec<T>& y) {
    Vec<T> clamped = y.cwiseMax(set_.lower()).cwiseMin(set_.upper());
    if (is_box(set_)) return clamped;
    const Vec<T> units = natural_scale(SparseSum<T>(y.size()), set_);
    const auto holds = [&](const Vec<T>& x, T rounding) {
      return holds_rows<T>(set_, x, rounding,
                           rounding * x.cwiseQuotient(units).cwiseAbs().maxCoeff() * units);
    };
    if (holds(clamped, point_rounding(epsilon<T>) / 8)) return clamped;
    // A lopsided metric or a far target may cost too many digits, and the rows' own scale then serves.
    for (const bool own : {false, true}) {
      const Vec<T>& scale = own ? units : scale_;
      SparseSum<T> metric(y.size());
      for (Index j = 0; j < y.size(); ++j) metric.add(j, j, 1 / (scale(j) * scale(j)));
      const std::optional<Vec<T>> x =
          SparseVi<T>(metric, metric.times(clamped - y), clamped, set_, aids_).solve();
      if (x && (own || holds(*x, point_rounding(epsilon<T>)))) return *x;
      // So near the set, the rounding in dependent rows passes for a contradiction.
      if (holds(clamped, std::sqrt(epsilon<T>))) return clamped;
    }
    fail<EmptySet>("the set is empty: no point was found that meets all its constraints");
  }

  [[nodiscard]] Index dimension() const { return scale_.size(); }
  Vec<T> project(const Vec<T>& y) { return (*this)(y); }

 private:
  Polyhedron<T> set_;
  Vec<T> scale_;
  SparseAids aids_;
};

}  // namespace svip::detail
