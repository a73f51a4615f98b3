// Points of the set from which differences of F give its Jacobian.
#pragma once

#include <functional>
#include <svip/geometry/chord.hpp>
#include <svip/jacobian/frame.hpp>
#include <svip/jacobian/sparsity.hpp>

namespace svip::detail {

/// Chords through a point that span the set's affine hull. Each is the projection of a line that is
/// orthogonal to the chords before it, so each adds a direction, at a degenerate vertex too.
template <class T>
class Stencil {
 public:
  using ChordAt = std::function<Chord<T>(T)>;
  /// Picks the length along a direction, given in x, by trying chords.
  using Tune = std::function<Chord<T>(const ChordAt&, const Vec<T>& direction)>;

  /// One-sided chords all start at x. `precision` is that of the points the oracle takes.
  Stencil(const Polyhedron<T>& set, const Vec<T>& x, Frame<T> frame, bool central, T precision,
          const Tune& tune);

  /// For a box and a sparse Jacobian: a one-sided chord for each colour. It has no weights() or gradients().
  explicit Stencil(const ColouredDifferences<T>& plan)
      : central_(false), pattern_(*plan.pattern), steps_(plan.moved - plan.x) {
    for (Index k = 0; k < pattern_.colours(); ++k) chords_.push_back({plan(k), plan.x});
  }

  [[nodiscard]] const std::vector<Chord<T>>& chords() const { return chords_; }
  [[nodiscard]] bool central() const { return central_; }

  /// The relative change of a sample's F along a chord that counts as none.
  [[nodiscard]] T rounding() const { return rounding_; }
  void set_rounding(T rounding) { rounding_ = rounding; }

  /// The weights of the chords that sum to a direction in the hull.
  [[nodiscard]] Vec<T> weights(const Vec<T>& direction) const { return times(inverse_, direction); }

  /// The gradients, within the hull, of functions with these changes along the chords. Each has a row.
  [[nodiscard]] Mat<T> gradients(const Mat<T>& changes) const { return product(changes, inverse_); }

  /// The change along a direction in the hull that these changes along the chords imply.
  [[nodiscard]] Vec<T> change_along(const Mat<T>& changes, const Vec<T>& direction) const {
    if (pattern_.size() == 0) return times(changes, weights(direction));
    Vec<T> sum = Vec<T>::Zero(direction.size());
    pattern_.for_each_slope(changes, steps_,
                            [&](Index i, Index j, T slope) { sum(i) += slope * direction(j); });
    return sum;
  }

  /// H from the change of f along each chord. Off the hull H is unknown and immaterial; it is filled in so
  /// that it is monotone if it is so on the hull.
  [[nodiscard]] Mat<T> jacobian(const Mat<T>& changes) const {
    if (pattern_.size() > 0) {
      Mat<T> sparse = Vec<T>((steps_.array() == 0).template cast<T>()).asDiagonal();
      pattern_.for_each_slope(changes, steps_, [&](Index i, Index j, T slope) { sparse(i, j) = slope; });
      return sparse;
    }
    Mat<T> h = gradients(changes);
    clear_rounding(h, changes);
    if (off_hull_.cols() == 0 || chords_.empty()) return h;
    const Mat<T> normals = inner(frame_.coordinates, off_hull_);
    h -= product<T>(inner<T>(h, product(frame_.axes, off_hull_)), transposed(normals));
    Vec<T> weights(normals.cols());
    for (Index k = 0; k < weights.size(); ++k) weights(k) = filling_weight(h, normals.col(k));
    return h + outer(scaled<T>({}, normals, weights));
  }

 private:
  /// The relative error of the narrowest differences.
  static constexpr T difference_error = T{1e-6};
  /// The part of a unit normal, and of a chord, that must lie outside the span of earlier ones to add to it.
  static constexpr T new_normal = T{1e-8};
  static constexpr T new_direction = T{1e-9};
  /// A line this short fits in any set whose width can be told from rounding.
  static constexpr T tiny_line = T{1e-18};

  /// The factor at which normal · normalᵀ is about as large as H's diagonal, whatever the frame was: a frame
  /// that
  /// came from an earlier filling would pass any excess on.
  static T filling_weight(const Mat<T>& h, const Vec<T>& normal) {
    std::vector<T> ratios;
    for (Index j = 0; j < normal.size(); ++j)
      if (h(j, j) != 0 && normal(j) != 0) ratios.push_back(normal(j) * normal(j) / std::abs(h(j, j)));
    if (ratios.empty()) return 1;
    std::sort(ratios.begin(), ratios.end());
    // The second largest, since one variable may have next to no curvature.
    return 1 / std::sqrt(static_cast<T>(ratios.size()) * ratios[ratios.size() - (ratios.size() > 1 ? 2 : 1)]);
  }

  /// An orthonormal basis of the normals that the equalities and the equal bounds have.
  SVIP_COLD Mat<T> fixed_directions(const Polyhedron<T>& set) const {
    const Index n = set.dimension();
    Mat<T> normals = transposed(set.equality_matrix());
    for (Index j = 0; j < n; ++j)
      if (set.lower()(j) == set.upper()(j)) append_column<T>(normals, Vec<T>::Unit(n, j));
    normals = inner(frame_.axes, normals);
    Mat<T> basis(n, 0);
    for (Index k = 0; k < normals.cols(); ++k) extend_basis<T>(basis, normals.col(k), new_normal);
    return basis;
  }

  /// Where chords mix variables, the column of one that F ignores comes out as rounding error, which would
  /// pass for a coupling and give the variable an absurd scale.
  void clear_rounding(Mat<T>& h, const Mat<T>& changes) const {
    const Vec<T> live = row_norms(transposed(changes));
    const Vec<T> responses = row_norms(changes);
    const Vec<T> units = row_norms(frame_.axes);
    const Vec<T> reaches = row_norms(scaled<T>({}, inverse_, units));
    for (Index j = 0; j < h.cols(); ++j) {
      T weight = 0;
      for (Index k = 0; k < live.size(); ++k)
        if (live(k) > 0 && inverse_(k, j) != 0)
          weight += std::abs(inverse_(k, j)) + difference_error * reaches(k) / units(j);
      for (Index i = 0; i < h.rows(); ++i)
        if (std::abs(h(i, j)) < difference_error * responses(i) * weight) h(i, j) = 0;
    }
  }

  /// The set about x, in which zero is feasible exactly.
  SVIP_COLD static Polyhedron<T> about(const Polyhedron<T>& set, const Vec<T>& x, T precision) {
    const Mat<T> rows = set.inequality_matrix();
    Vec<T> slacks = set.inequality_limits() - times(rows, x);
    const Vec<T> sizes = magnitudes(rows, x);
    for (Index i = 0; i < slacks.size(); ++i)
      if (slacks(i) <= formula_rounding(precision) * sizes(i)) slacks(i) = 0;
    const Vec<T> zero = Vec<T>::Zero(x.size());
    auto local = Polyhedron<T>::box(Vec<T>(Vec<T>(set.lower() - x).cwiseMin(zero)),
                                    Vec<T>(Vec<T>(set.upper() - x).cwiseMax(zero)));
    local.add_inequalities(rows, slacks);
    local.add_equalities(set.equality_matrix(), Vec<T>(Vec<T>::Zero(set.equality_values().size())));
    return local;
  }

  /// An orthonormal basis that lists the directions within x's face first: chords along those are centred on
  /// x.
  SVIP_COLD static Mat<T> face_first(const Polyhedron<T>& local) {
    const Index n = local.dimension();
    const ConstraintTable<T> table(local);
    const Mat<T> normals = table.normals();
    Mat<T> across(n, 0);
    for (Index id = 0; id < table.end(); ++id) {
      if (table.limit(id) != 0) continue;
      extend_basis<T>(across, normals.col(id), new_normal);
    }
    if (across.cols() == 0) return Mat<T>::Identity(n, n);
    Mat<T> all = orthogonalise(across).complement;
    for (Index j = 0; j < across.cols(); ++j) append_column<T>(all, across.col(j));
    return all;
  }

  Frame<T> frame_;
  bool central_;
  T rounding_ = 0;
  std::vector<Chord<T>> chords_;
  Mat<T> off_hull_;  // orthonormal in the frame
  Mat<T> inverse_;
  Sparsity pattern_;
  Vec<T> steps_;
};

template <class T>
SVIP_COLD Stencil<T>::Stencil(const Polyhedron<T>& set, const Vec<T>& x, Frame<T> frame, bool central,
                              T precision, const Tune& tune)
    : frame_(std::move(frame)), central_(central), off_hull_(fixed_directions(set)) {
  const Index n = x.size();
  const Polyhedron<T> local = frame_.scale.size() > 0 ? rescaled(about(set, x, precision), frame_.scale)
                                                      : pulled_back(about(set, x, precision), frame_.axes);
  ActiveSetProjection<T> projector(local);  // unlike the simplex's path, its error shrinks with the target
  const auto point = [&](const Vec<T>& w) {
    Vec<T> y = x + times(frame_.axes, w);
    for (Index j = 0; j < n; ++j) {
      y(j) = std::clamp(y(j), set.lower()(j), set.upper()(j));
      if (is_single(precision)) y(j) = static_cast<float>(y(j));
    }
    return y;
  };
  const Mat<T> candidates = central ? face_first(local) : Mat<T>::Identity(n, n);
  Mat<T> done = off_hull_;
  Mat<T> hull(n, 0);
  Mat<T> steps(n, 0);
  const T blur = 4 * precision * magnitudes(frame_.coordinates, x).norm();  // of a chord's two ends
  for (Index j = 0; j < 2 * n && done.cols() < n; ++j) {
    Vec<T> line = orthogonal_part<T>(done, candidates.col(j % n));
    if (line.norm() < T{0.5} / std::sqrt(static_cast<T>(n))) continue;
    line /= line.norm();
    const ChordAt chord_at = [&](T t) {
      Vec<T> up = t * line;
      Vec<T> down = -t * line;
      projector.project(up, up);
      projector.project(down, down);
      if (!central) {
        if (down.norm() > up.norm()) up = down;
        down.setZero();
      }
      const T length = Vec<T>(up - down).norm();
      return Chord<T>{point(up), point(down), length, Vec<T>(up + down).norm() / (2 * length)};
    };
    // A line that projects to a point however short it is drawn is normal to the hull.
    const bool normal =
        !(chord_at(1).length > new_direction) && !(chord_at(tiny_line).length > new_direction * tiny_line);
    const Chord<T> chord = normal ? Chord<T>{x, x} : tune(chord_at, times(frame_.axes, line));
    const Vec<T> step = times<T>(frame_.coordinates, chord.high - chord.low);
    if (const Vec<T> rest = orthogonal_part<T>(done, step);
        rest.norm() > new_direction * step.norm() + blur) {
      append_column<T>(done, rest, 1 / rest.norm());
      append_column<T>(hull, rest, 1 / rest.norm());
      append_column<T>(steps, step);
      chords_.push_back(chord);
    } else {
      append_column<T>(done, line);
      append_column<T>(off_hull_, line);
    }
  }
  inverse_ = solved<T>(inner(hull, steps), inner(hull, frame_.coordinates));
}

}  // namespace svip::detail
