// The analytic-centre cutting-plane method, which needs of a monotone map only its values.
#pragma once

#include <functional>
#include <svip/geometry/constraint_table.hpp>
#include <svip/linalg/decompositions.hpp>

namespace svip::detail {

/// How a search by cuts ends.
enum class Ending { narrow, unbounded, undecided };

/// A monotone f has f(y)ᵀ(x − y) ≤ 0 at every solution x, so each value cuts a polytope through its centre.
/// The polytope starts as a box, whose sides give way when the centre nears them. The method is indifferent
/// to jumps and to linear changes of variables. It takes about 1.5 cuts a variable to gain a factor of e.
template <class T>
class CuttingPlanes {
 public:
  /// The box is origin ± axes. The origin must lie inside the set, and the axes must span its affine hull.
  SVIP_COLD CuttingPlanes(const Polyhedron<T>& set, const Vec<T>& origin, const Mat<T>& axes, T precision)
      : lower_(set.lower()),
        upper_(set.upper()),
        limits_(set.inequality_limits()),
        normals_(transposed(set.inequality_matrix())),
        centre_(origin),
        axes_(axes),
        least_sizes_(least_size * row_norms(axes)),
        rows_(axes.cols(), 0),
        forces_(origin.size(), 0),
        precision_(precision) {
    const Index d = axes.cols();
    for (Index side = 0; side < 2 * d; ++side)
      add_row(Vec<T>::Unit(d, side / 2) * (side % 2 == 0 ? 1 : -1), 1);
    reaches_.setOnes(2 * d);
    const ConstraintTable<T> table(set);
    const Mat<T> normals = table.normals();
    for (Index id = table.equalities(); id < table.end(); ++id) {
      const Vec<T> normal = normals.col(id);
      const Vec<T> row = transposed_times(axes, normal);
      const T slack = table.limit(id) - normal.dot(origin);
      // Only a row that holds on the whole hull is left out, however little slack rounding has left the
      // others.
      const T rounding = formula_rounding(precision) * each(normal).abs().dot(each(origin).abs());
      if (slack < infinity<T> &&
          (slack > rounding ||
           row.norm() > rounding + flat_rounding(precision) * each(normal).abs().dot(row_norms(axes))))
        add_row(row, (std::max)({slack, rounding, epsilon<T> * row.norm()}));
    }
    first_cut_ = rows_.cols();
    recentre();
  }

  /// Cuts until the polytope `is_narrow`, or as narrow as rounding allows. Where `map` is not finite, the
  /// solution is taken to lie on the side of the last point where it was.
  Ending solve(const std::function<Vec<T>(const Vec<T>&)>& map, const std::function<bool()>& is_narrow) {
    constexpr Index cuts_per_variable = 400;  // over five times those that all the digits take
    Vec<T> last_finite = centre_;
    for (Index cuts = 0; cuts < cuts_per_variable * (axes_.cols() + 1); ++cuts) {
      if (axes_.cols() == 0 || is_narrow()) return Ending::narrow;
      const Index broken = broken_row();
      Vec<T> force = broken < 0 ? map(centre()) : Vec<T>(normals_.col(broken));
      if (all_finite(force)) {
        last_finite = centre_;
      } else {
        force = each(centre_ - last_finite).over(each(least_sizes_).square());
        force = (each(least_sizes_) > 0).select(force, 0);
        if (force.norm() == 0) break;
      }
      if (!cut(force)) return Ending::narrow;
      if (!give_way()) return Ending::unbounded;
    }
    return Ending::undecided;
  }

  [[nodiscard]] Vec<T> centre() const { return each(centre_).within(lower_, upper_); }

  /// How far a solution may lie from the centre in each variable.
  [[nodiscard]] Vec<T> extent() const {
    return static_cast<T>(axes_.cols() + spare_radii) * row_norms(axes_);
  }

  /// Whether the cuts have parted the polytope from every side of the box, so that none need give way.
  [[nodiscard]] bool is_enclosed() const {
    return (static_cast<T>(axes_.cols() + spare_radii) *
                each(row_norms(transposed(rows_)).head(reaches_.size())) <
            1)
        .all();
  }

  /// The mixture of the values about the centre that the set's normals balance there.
  [[nodiscard]] Vec<T> mean_force() const {
    const Vec<T> weights = each(slacks_.tail(forces_.cols())).inverse();
    return times<T>(forces_, weights / weights.sum());
  }

 private:
  /// Of the box: a variable counts as at least this large, so that rounding ends a search at zero too.
  static constexpr T least_size = T{0.01};
  /// With the dimension, the polytope's radius in those of its inner ellipsoid.
  static constexpr Index spare_radii = 4;
  static constexpr Index cuts_kept = 5;  // a variable: more only slow the centre down

  /// On a long way the slacks drift from the centre by rounding, which may then leave the set. −1 if it has
  /// not.
  [[nodiscard]] Index broken_row() const {
    const Vec<T> x = centre();
    for (Index i = 0; i < limits_.size(); ++i)
      if (normals_.col(i).dot(x) - limits_(i) >
          solver_rounding(precision_) * each(normals_.col(i)).abs().dot(each(x).abs()))
        return i;
    return -1;
  }

  void add_row(const Vec<T>& row, T slack) {
    append_column(rows_, row, 1 / slack);
    slacks_.conservativeResize(rows_.cols());
    slacks_(slacks_.size() - 1) = slack;
  }

  void move(const Vec<T>& step) {
    const Vec<T> left = Vec<T>::Ones(rows_.cols()) - transposed_times(rows_, step);
    centre_ += times(axes_, step);
    rows_ = scaled<T>({}, std::move(rows_), each(left).inverse());
    slacks_ = each(slacks_).times(left);
  }

  /// Damped Newton steps on the barrier, in axes that make its Hessian the identity.
  void recentre() {
    constexpr int most_steps = 100;  // only the first centre takes more than a few
    constexpr T centred = T{0.25};
    for (int steps = 0; steps < most_steps && axes_.cols() > 0; ++steps) {
      const Mat<T> root = cholesky(shifted<T>(outer(rows_), epsilon<T> * row_norms(rows_).squaredNorm()));
      if (root.size() == 0) return;
      const Mat<T> turn = inverted(root);
      axes_ = product(axes_, turn);
      rows_ = inner(turn, rows_);
      const Vec<T> step = times<T>(rows_, Vec<T>::Constant(rows_.cols(), -1));
      move(step / (1 + (std::max)(transposed_times(rows_, step).maxCoeff(), T{0})));
      if (step.norm() < centred) return;
    }
  }

  /// Returns false if the force is none, or the polytope has no width against it but for rounding.
  bool cut(const Vec<T>& force) {
    constexpr T retreat = T{0.7};  // from the new side, in radii of the inner ellipsoid
    constexpr T roundings = 8;
    const Vec<T> row = transposed_times(axes_, force);
    const T width = row.norm();
    const bool resolved =
        width > roundings * precision_ * each(force).abs().dot(each(centre_).abs() + least_sizes_);
    if (!resolved && forces_.cols() > 0 && force.norm() > 0) return false;
    if (forces_.cols() > cuts_kept * (axes_.cols() + 1)) drop_slackest_cut();
    append_column(forces_, force);
    if (!resolved) {
      add_row(Vec<T>::Zero(row.size()), epsilon<T> * slacks_.minCoeff());
      return false;
    }
    move(-retreat / width * row);
    add_row(row, retreat * width);
    recentre();
    return true;
  }

  void drop_slackest_cut() {
    const Index last = forces_.cols() - 1;
    Index slackest = 0;
    row_norms(transposed(rows_)).tail(last + 1).minCoeff(&slackest);
    forces_.col(slackest) = forces_.col(last);
    rows_.col(first_cut_ + slackest) = rows_.col(first_cut_ + last);
    slacks_(first_cut_ + slackest) = slacks_(first_cut_ + last);
    forces_.conservativeResize(forces_.rows(), last);
    rows_.conservativeResize(rows_.rows(), first_cut_ + last);
    slacks_.conservativeResize(first_cut_ + last);
  }

  /// Returns false once a side has gone so far that there may be no solution.
  bool give_way() {
    // No point of the polytope has more slack than the centre times the number of rows. So a side this near
    // has ruled out the origin's half of the box, which skew cuts alone would not, however they push the
    // centre.
    const T near = 1 / static_cast<T>(2 * rows_.cols());
    constexpr T growth = 8;
    constexpr T endless = T{1e10};
    // A side that lags behind the others may be what holds the centre back, as a primal does its multiplier.
    constexpr T most_lag = 64;
    const T farthest = reaches_.maxCoeff();
    bool moved = false;
    for (Index side = 0; side < reaches_.size(); ++side) {
      if (slacks_(side) > near * reaches_(side) && most_lag * reaches_(side) >= farthest) continue;
      if (reaches_(side) > endless) return false;
      const T slack = slacks_(side) + (growth - 1) * reaches_(side);
      rows_.col(side) *= slacks_(side) / slack;
      slacks_(side) = slack;
      reaches_(side) *= growth;
      moved = true;
    }
    if (moved) recentre();
    return true;
  }

  Vec<T> lower_;
  Vec<T> upper_;
  Vec<T> limits_;
  Mat<T> normals_;
  Vec<T> centre_;
  Mat<T> axes_;  // of the inner ellipsoid
  Vec<T> least_sizes_;
  Mat<T>
      rows_;  // a column for each side of the box, constraint and cut: its normal in the axes, over its slack
  Vec<T> slacks_;
  Mat<T> forces_;  // of the cuts
  Vec<T> reaches_;
  Index first_cut_ = 0;
  T precision_;
};

}  // namespace svip::detail
