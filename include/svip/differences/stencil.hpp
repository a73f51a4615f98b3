// Points of the set from which differences of F give its Jacobian.
#pragma once

#include <functional>
#include <svip/differences/frame.hpp>
#include <svip/differences/sparsity.hpp>
#include <svip/geometry/chord.hpp>

namespace svip::detail {

/// Chords through a point that span the set's affine hull. Each is the projection of a line that is
/// orthogonal to the chords before it, so each adds a direction, at a degenerate vertex too.
template <class T>
class Stencil {
 public:
  using ChordAt = std::function<Chord<T>(T)>;
  /// Picks the length along a direction, given in x, by trying chords.
  using Tune = std::function<Chord<T>(const ChordAt&, const Vec<T>& direction)>;

  /// `precision` is that of the points the oracle takes.
  Stencil(const Polyhedron<T>& set, const Vec<T>& x, Frame<T> frame, T precision, const Tune& tune);

  /// Each chord reaches one unit of these scales to either side.
  Stencil(const Polyhedron<T>& set, const Vec<T>& x, const Vec<T>& scales, T precision)
      : Stencil(set, x, Frame<T>::diagonal(scales), precision,
                [](const ChordAt& chord_at, const Vec<T>& /*direction*/) { return chord_at(1); }) {}

  /// For a box and a sparse Jacobian: a one-sided chord for each colour. It has no weights() or gradients().
  Stencil(const ColouredDifferences<T>& plan, T precision)
      : centre_(plan.x),
        rounding_(formula_rounding(precision)),
        pattern_(*plan.pattern),
        steps_(plan.moved - plan.x) {
    for (Index k = 0; k < pattern_.colours(); ++k) chords_.push_back({plan(k), plan.x});
  }

  [[nodiscard]] const std::vector<Chord<T>>& chords() const { return chords_; }
  [[nodiscard]] const Vec<T>& centre() const { return centre_; }
  [[nodiscard]] bool has_long_chords() const {
    return std::any_of(chords_.begin(), chords_.end(), [](const Chord<T>& chord) { return chord.is_long; });
  }

  /// The relative change of a sample's F along a chord that counts as none.
  [[nodiscard]] T rounding() const { return rounding_; }

  /// The weights of the chords that sum to a direction in the hull.
  [[nodiscard]] Vec<T> weights(const Vec<T>& direction) const { return times(inverse_, direction); }

  /// The gradients, within the hull, of functions with these changes along the chords. Each has a row.
  [[nodiscard]] Mat<T> gradients(const Mat<T>& changes) const { return product(changes, inverse_); }

  /// The chords, in columns.
  [[nodiscard]] Mat<T> steps() const {
    Mat<T> all(centre_.size(), std::ssize(chords_));
    for (Index k = 0; const Chord<T>& chord : chords_) all.col(k++) = chord.high - chord.low;
    return all;
  }

  /// The axes of a frame in which these chords reach one unit to either side. Those off the hull are about
  /// as long.
  [[nodiscard]] Mat<T> half_chords() const {
    Mat<T> axes = steps() / 2;
    const Vec<T> sizes = row_norms(axes);
    for (Index k = 0; k < off_hull_.cols(); ++k) {
      const Vec<T> normal = times<T>(frame_.axes, off_hull_.col(k));
      const T size = each(normal).in_units(sizes).norm();
      append_column<T>(axes, normal, size > 0 ? 1 / size : T{1});
    }
    return axes;
  }

  /// Where solutions are not unique, the part of a monotone F along them is the same at every point, which
  /// secants show exactly. That F does not change along them they show only to within their error, so from
  /// now on it counts as exact, if these changes along the chords bear it out.
  SVIP_COLD void ignore_free_directions(const Mat<T>& changes) {
    constexpr T rounding = T{1e-9};     // of a balanced secant
    constexpr T secant_error = T{0.5};  // of a chord's change: what a kink or few jumps may leave of them
    const Index r = std::ssize(chords_);
    if (pattern_.size() > 0 || r < 2) return;
    // Chords are sized to change F alike, so only the rows need balancing, each by the terms summed into it.
    const Vec<T> terms = magnitudes<T>(transposed(steps()), row_norms(changes));
    const Vec<T> units = (each(terms) > 0).select(each(terms).inverse(), 1);
    const Mat<T> balanced = scaled(units, inner(steps(), changes));
    if (row_norms(inverted(balanced)).norm() * rounding < 1) return;
    const Mat<T> still = pseudo_inverse(transposed(balanced), rounding).null_space;
    Mat<T> free(r, 0);
    for (Index k = 0; k < still.cols(); ++k) {
      const Vec<T> mix = each(still.col(k)).times(units);
      if ((each(times(changes, mix)).abs() <= secant_error * each(mix).largest() * row_norms(changes)).all())
        extend_basis<T>(free, mix, new_normal);
    }
    // Chords are sized to change F alike, so this alters their changes least.
    inverse_ -= product<T>(free, inner<T>(free, inverse_));
    is_singular_ = free.cols() > 0;
  }

  [[nodiscard]] bool ignores_directions() const { return is_singular_; }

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
    Mat<T> normals = inner(frame_.coordinates, off_hull_);
    // A frame that mixes variables leaves rounding in a normal, which would pass for a part of it.
    const Vec<T> units = row_norms(frame_.axes);
    for (Index k = 0; k < normals.cols(); ++k)
      normals.col(k) = (each(normals.col(k)).abs() * each(units) > new_normal).select(normals.col(k), 0);
    const Mat<T> mirrored = product<T>(inner<T>(h, product(frame_.axes, off_hull_)), transposed(normals));
    h = h.binaryExpr(mirrored, [](T entry, T part) { return change_beyond(new_direction, entry, part); });
    Vec<T> weights(normals.cols());
    for (Index k = 0; k < weights.size(); ++k) weights(k) = filling_weight(h, normals.col(k));
    return h + outer(scaled<T>({}, normals, weights));
  }

 private:
  /// The part of an entry's change that may be rounding.
  static constexpr T change_rounding = T{1e-6};
  /// The part of a unit normal, and of a chord, that must lie outside the span of earlier ones to add to it.
  static constexpr T new_normal = T{1e-8};
  static constexpr T new_direction = T{1e-9};
  /// A line this short fits in any set whose width can be told from rounding.
  static constexpr T tiny_line = T{1e-18};

  /// The factor at which normal · normalᵀ is about as large as H's diagonal, whatever the frame was: a frame
  /// that came from an earlier filling would pass any excess on.
  static T filling_weight(const Mat<T>& h, const Vec<T>& normal) {
    std::vector<T> ratios;
    for (Index j = 0; j < normal.size(); ++j)
      if (h(j, j) != 0 && normal(j) != 0) ratios.push_back(normal(j) * normal(j) / std::abs(h(j, j)));
    if (ratios.size() < 2) {
      // A fixed variable has no curvature of its own, so its couplings give its scale.
      Mat<T> coupled = h;
      coupled.diagonal() = (each(normal) != 0).select(0, h.diagonal());
      return 1 / each(normal).times(natural_scale(coupled, Polyhedron<T>(h.rows()))).norm();
    }
    std::sort(ratios.begin(), ratios.end());
    // The second largest, since one variable may have next to no curvature.
    return 1 / std::sqrt(static_cast<T>(ratios.size()) * ratios[ratios.size() - 2]);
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
    const Vec<T> live = column_norms(changes);
    const Vec<T> responses = row_norms(changes);
    const Vec<T> units = row_norms(frame_.axes);
    const Vec<T> reaches = row_norms(scaled<T>({}, inverse_, units));
    for (Index j = 0; j < h.cols(); ++j) {
      T weight = 0;
      for (Index k = 0; k < live.size(); ++k)
        if (live(k) > 0 && inverse_(k, j) != 0)
          weight += std::abs(inverse_(k, j)) + change_rounding * reaches(k) / units(j);
      const Truths<T> slight = each(h.col(j)).abs() <= change_rounding * weight * responses;
      // Without its slight couplings, a singular H would no longer be exactly so.
      for (Index i = 0; i < h.rows(); ++i)
        if (slight(i) && (!is_singular_ || i == j || slight.all())) h(i, j) = 0;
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
    auto local =
        Polyhedron<T>::box(each(set.lower() - x).at_most(zero), each(set.upper() - x).at_least(zero));
    local.add_inequalities(rows, slacks);
    local.add_equalities(set.equality_matrix(), Vec<T>(Vec<T>::Zero(set.equality_values().size())));
    return local;
  }

  /// The part of a set about zero that its mirror image shares.
  SVIP_COLD static Polyhedron<T> with_mirror_image(Polyhedron<T> local) {
    const Vec<T> room = each(local.upper()).at_most(-local.lower());
    local.add_inequalities(Mat<T>(-local.inequality_matrix()), Vec<T>(local.inequality_limits()));
    return local.set_bounds(Vec<T>(-room), room);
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

  Vec<T> centre_;
  Frame<T> frame_;
  T rounding_;
  std::vector<Chord<T>> chords_;
  Mat<T> off_hull_;  // orthonormal in the frame
  Mat<T> inverse_;
  bool is_singular_ = false;
  Sparsity pattern_;
  Vec<T> steps_;
};

template <class T>
SVIP_COLD Stencil<T>::Stencil(const Polyhedron<T>& set, const Vec<T>& x, Frame<T> frame, T precision,
                              const Tune& tune)
    : centre_(x),
      frame_(std::move(frame)),
      rounding_(flat_rounding(precision)),
      off_hull_(fixed_directions(set)) {
  constexpr T good_part = T{0.25};
  const Index n = x.size();
  const Polyhedron<T> local = frame_.scale.size() > 0 ? rescaled(about(set, x, precision), frame_.scale)
                                                      : pulled_back(about(set, x, precision), frame_.axes);
  ActiveSetProjection<T> projector(local);  // unlike the simplex's path, its error shrinks with the target
  std::optional<ActiveSetProjection<T>> centred;
  std::optional<NearestPoint<T>> nearest;
  const auto point = [&](const Vec<T>& w) {
    Vec<T> y = x + times(frame_.axes, w);
    // A lopsided frame costs the projection its digits, so each end is put back inside the rows as given.
    if (!holds_rows<T>(set, y, flat_rounding(precision), point_rounding(precision) / 8 * each(y - x).abs())) {
      if (!nearest) nearest.emplace(set, natural_scale<T>(Mat<T>::Zero(n, n), set));
      y = (*nearest)(y);
    }
    for (Index j = 0; j < n; ++j) {
      y(j) = std::clamp(y(j), set.lower()(j), set.upper()(j));
      if (is_single(precision)) y(j) = static_cast<float>(y(j));
    }
    return y;
  };
  const Mat<T> candidates = face_first(local);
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
      if (Vec<T>(up + down).norm() > new_direction * t) {
        // A centred chord is free of the bend's bias, so it is preferred while it goes a good part of the
        // way.
        if (!centred) centred.emplace(with_mirror_image(local));
        Vec<T> both = t * line;
        centred->project(both, both);
        if (both.dot(line) > good_part * (std::max)(up.dot(line), -down.dot(line))) {
          std::tie(up, down) = std::pair<Vec<T>, Vec<T>>(both, -both);
        } else {
          (up.norm() < down.norm() ? up : down).setZero();
        }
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

/// Nothing unless the set is a box, and F is smooth and sparse enough to save three quarters of the calls.
/// Each variable moves by about an eighth of its standard error, as far as the guide shows that.
template <class T>
SVIP_COLD std::optional<Stencil<T>> coloured_stencil(HeldBatch<T>& batch, const Polyhedron<T>& set,
                                                     const LinearModel<T>& guide) {
  constexpr Index saving = 4;
  constexpr Index fewest_variables = 24;  // with fewer, the search costs what it saves
  constexpr std::int64_t few_samples = 8;
  constexpr std::int64_t trial_samples = 128;  // on which some entry then meets any jumps
  constexpr T of_error = T{1} / 8;
  constexpr T of_size = T{1e-4};  // where there is no such error: above six digits' rounding
  const Vec<T>& x = guide.point;
  if (x.size() < fewest_variables || !is_box(set)) return std::nullopt;
  Sparsity pattern;
  const auto plan_for = [&](const Vec<T>& slopes) {
    const Vec<T> errors = each(guide.errors()).over(each(slopes).abs());
    const Vec<T> lengths = (each(errors) > 0 && each(errors) < infinity<T>)
                               .select(of_error * errors, of_size * each(x).abs().at_least(1));
    return ColouredDifferences<T>(pattern, x, lengths, set, batch.precision());
  };
  const auto changes = [&](const ColouredDifferences<T>& plan, std::int64_t samples) {
    return mean_changes<T>(batch, samples, x, plan.points(), plan);
  };
  const ColouredDifferences<T> first = plan_for(guide.jacobian.diagonal());
  pattern = find_sparsity(batch, few_samples, x, first.moved, x.size() / saving).value_or(Sparsity());
  if (pattern.size() == 0 || saving * pattern.colours() > x.size()) return std::nullopt;
  const Mat<T> sketch = Stencil<T>(first, batch.precision()).jacobian(changes(first, few_samples));
  const ColouredDifferences<T> plan = plan_for(sketch.diagonal());
  if ((each(row_norms(sketch)) == 0 && each(guide.noise()) > 0).any() ||
      !plan.predicts(changes(plan, trial_samples),
                     formula_rounding(batch.precision()) * Vec<T>(guide.terms() + magnitudes(sketch, x))))
    return std::nullopt;
  return Stencil<T>(plan, batch.precision());
}

}  // namespace svip::detail
