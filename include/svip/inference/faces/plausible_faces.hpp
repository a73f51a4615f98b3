// The faces on which the solution may lie: those on which the model's solution has no slack or multiplier
// more than a few standard errors below zero. They are a confidence set for the face, as a nuisance
// parameter.
#pragma once

#include <map>
#include <set>
#include <svip/core/random.hpp>
#include <svip/geometry/affine_vi.hpp>
#include <svip/inference/reduced_jacobian.hpp>

namespace svip::detail {

/// The standard error of the force along a unit null direction, or zero if its terms cancel, as they do along
/// a true set of solutions.
template <class T>
T noise_along(const Vec<T>& direction, const Mat<T>& noise) {
  constexpr T uncancelled = T{1e-4};  // above the error of a null direction from differences
  const Vec<T> sizes = row_norms(noise);
  const T error = transposed_times(noise, direction).norm();
  return error > uncancelled * (each(direction).abs().dot(sizes) + uncancelled * sizes.norm()) ? error : T{0};
}

/// How far to look beyond the estimate's own face.
enum class FaceSearch {
  none,
  brief,  // for a run that has been told to stop
  full,
};

/// Works in the scaled variables of a solved AffineVi. A constraint's score on a face is its
/// multiplier if it is active and its slack if not, in standard errors. Switching one constraint
/// turns its score z into −z, so plausible faces are found by walking from the solution's own.
template <class T>
class PlausibleFaces {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;
  using Ids = std::vector<Index>;  // sorted, as numbered by ConstraintTable

  /// Faces with a score below minus this are never kept.
  static constexpr T reach = 3;

  struct Entry {
    Ids active;
    Candidate<T> candidate;  // scaled
    Vector scores;           // by id
    Eigen::ArrayX<bool> tight;
  };

  /// `noise` times its transpose is the covariance of the scaled model's value. With `few_rows` the model has
  /// a lower rank than f, so its being flat on another face says nothing.
  PlausibleFaces(const AffineVi<T>& problem, Matrix noise, T precision, FaceSearch extent,
                 bool few_rows = false)
      : problem_(&problem),
        table_(problem.set()),
        solution_(problem.projector().face().point),
        noise_(std::move(noise)),
        normals_(table_.normals()),
        slacks_(table_.end()),
        null_directions_(solution_.size(), 0),
        precision_(precision),
        few_rows_(few_rows) {
    for (Index id = 0; id < table_.end(); ++id)
      slacks_(id) = table_.limit(id) - normals_.col(id).dot(solution_);
    if (!visit(ids_of(problem), true)) return;
    switch_idle();
    if (extent != FaceSearch::none) search(extent);
  }

  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] const ConstraintTable<T>& table() const { return table_; }
  [[nodiscard]] const Matrix& normals() const { return normals_; }
  [[nodiscard]] const std::vector<Ray<T>>& rays() const { return rays_; }
  /// Whether there were too many faces to list, and a sample of the rest shows that this matters.
  [[nodiscard]] bool sampled() const { return sampled_; }
  /// A basis of the directions along which the model is flat on a plausible face.
  [[nodiscard]] const Matrix& null_directions() const { return null_directions_; }

 private:
  /// Faces times the cost of one that take about a second, within these counts; more faces add little to a
  /// hull.
  static constexpr Index full_work = 2000000000;
  static constexpr Index fewest_faces = 8;
  static constexpr Index most_faces = 96;
  /// The same for a tenth of a second.
  static constexpr Index brief_work = 200000000;
  /// Relative sizes that are rounding after a solve with a condition number up to 10⁶, and after one with a
  /// generalised inverse, which keeps about half the digits.
  static constexpr T regular_error = T{1e-10};
  static constexpr T singular_error = T{1e-7};
  /// The part of a unit null direction that must be new, and that must cross a constraint, to count.
  static constexpr T new_direction = T{1e-3};
  static constexpr T crossing_direction = T{1e-6};

  [[nodiscard]] Ids ids_of(const AffineVi<T>& problem) const {
    Ids ids;
    for (const Constraint& constraint : problem.projector().active_set())
      ids.push_back(table_.id(constraint));
    std::sort(ids.begin(), ids.end());
    return ids;
  }

  /// Best first, within a budget that bounds memory and time.
  void search(FaceSearch extent) {
    const Index n = solution_.size();
    Index faces = std::clamp<Index>(full_work / n / n / (n + table_.end()), fewest_faces, most_faces);
    if (extent == FaceSearch::brief) faces = (std::min)(faces, brief_work / n / n / n);
    const auto budget = static_cast<std::size_t>(faces);
    const auto add_neighbours = [&](T order) {
      const Entry& entry = entries_.back();
      // The offset puts every neighbour of the first face ahead of those further out.
      for (Index id = table_.equalities(); id < table_.end(); ++id)
        if (entry.scores(id) < reach)
          queue_.emplace((std::max)(order, entry.scores(id)) + (entries_.size() == 1 ? reach : 4 * reach),
                         switched(entry.active, id));
    };
    add_neighbours(0);
    while (!queue_.empty() && seen_.size() < budget) {
      const auto next = queue_.extract(queue_.begin());
      if (visit(next.mapped(), false)) add_neighbours(next.key());
    }
    if (std::any_of(queue_.begin(), queue_.end(),
                    [&](const auto& item) { return !seen_.contains(item.second); }))
      sample(budget / 2);
  }

  static Ids switched(Ids ids, Index id) {
    if (std::erase(ids, id) == 0) ids.insert(std::lower_bound(ids.begin(), ids.end(), id), id);
    return ids;
  }

  /// A face on which the model is flat but the force is noisy holds no solution: noise would push one along
  /// it, as between two vertices of a linear program. Queues the face at its end, or notes that it has none.
  void pass_along(const Entry& flat, const Vector& direction, const Vector& multiplier_rates, T violation_z) {
    Vector rates = -transposed_times(normals_, direction);
    Vector margins = slacks_ - transposed_times<T>(normals_, flat.candidate.estimate - solution_);
    for (Index i = 0; const Index id : flat.active) {
      rates(id) = multiplier_rates(i++);
      margins(id) = flat.candidate.multipliers(id);
    }
    Index blocking = -1;
    T nearest = infinity<T>;
    for (Index id = 0; id < table_.end(); ++id) {
      if (table_.is_fixed(id) || !(rates(id) < -crossing_direction && margins(id) / -rates(id) < nearest))
        continue;
      nearest = margins(id) / -rates(id);
      blocking = id;
    }
    if (blocking >= 0) {
      queue_.emplace(0, switched(flat.active, blocking));
    } else {
      rays_.push_back(
          {direction.unaryExpr([](T entry) { return std::abs(entry) > crossing_direction ? entry : T{0}; }),
           violation_z});
    }
  }

  /// A constraint whose slack and multiplier are both exactly zero, noise and all, may stand at the edge of a
  /// whole face of solutions, whether it is released there or held. That face then takes the place of the
  /// first.
  void switch_idle() {
    const Entry own = entries_.front();
    const T round_off = regular_error * problem_->map(solution_).norm() +
                        singular_error * row_norms(noise_).norm() + solver_rounding<T>() * solution_.norm();
    const auto is_idle = [&](Index id) {
      return !table_.is_fixed(id) && own.tight(id) &&
             std::abs(own.candidate.multipliers(id)) + own.candidate.multiplier_errors(id) <= round_off;
    };
    const auto takes_over = [&](const Ids& ids) {
      auto [range, basis, r] = orthogonalise(columns_of(normals_, ids));
      clear_pinned_rows(basis);
      if ((each(r.diagonal()).abs() < regular_error).any() ||
          ReducedJacobian<T>(problem_->jacobian(), basis, precision_).null_directions().cols() <=
              null_directions_.cols())
        return false;
      entries_.clear();
      return visit(ids, true);
    };
    Ids firm = own.active;
    if (std::erase_if(firm, is_idle) > 0 && takes_over(firm)) return;
    Index tried = 0;
    for (Index id = table_.equalities(); id < table_.end() && tried < fewest_faces; ++id) {
      if (!is_idle(id) || std::ssize(own.active) == solution_.size() ||
          std::binary_search(own.active.begin(), own.active.end(), id))
        continue;
      ++tried;
      if (takes_over(switched(own.active, id))) return;
    }
  }

  void add_null_directions(const Matrix& directions) {
    for (Index j = 0; j < directions.cols(); ++j)
      extend_basis<T>(null_directions_, directions.col(j), new_direction);
  }

  /// Adds the face with every uncertain constraint released, and those of randomly perturbed models.
  void sample(std::size_t count) {
    // The hull has not settled if the second half of the sample widens so many variables by so much.
    constexpr T notable_growth = T{1.25};
    constexpr Index notable_parts = 4;
    Ids released = entries_.front().active;
    std::erase_if(released, [&](Index id) { return entries_.front().scores(id) < uncertain_z; });
    visit(released, true);
    Rng rng(0);
    Vector draw(noise_.cols());
    Vector halfway;
    for (std::size_t i = 0; i < count; ++i) {
      if (i == count / 2) halfway = widths();
      for (T& entry : draw) entry = static_cast<T>(rng.normal());
      AffineVi<T> perturbed(problem_->jacobian(), problem_->map(solution_) + times(noise_, draw), solution_,
                            problem_->set());
      if (perturbed.solve()) visit(ids_of(perturbed), true);
    }
    sampled_ = count < 2 ||
               (each(widths()) > notable_growth * each(halfway) + regular_error * halfway.norm()).count() >
                   solution_.size() / notable_parts;
  }

  /// Of each variable's hull over the faces so far, at two standard errors.
  [[nodiscard]] Vector widths() const {
    Vector lower = solution_;
    Vector upper = solution_;
    for (const Entry& entry : entries_) {
      if (entry.candidate.violation_z > uncertain_z) continue;
      const Vector half = uncertain_z * row_norms(entry.candidate.factor);
      lower = each(lower).at_most(entry.candidate.estimate - half);
      upper = each(upper).at_least(entry.candidate.estimate + half);
    }
    return upper - lower;
  }

  /// Solves the model on a new face, and keeps the face if it is plausible or `forced`.
  bool visit(const Ids& ids, bool forced) {
    const Index n = solution_.size();
    const auto count = static_cast<Index>(ids.size());
    if (!seen_.insert(ids).second || count > n) return false;
    auto [range, basis, r] = orthogonalise(columns_of(normals_, ids));
    Vector slacks(count);
    for (Index i = 0; const Index id : ids) {
      if (!entries_.empty() && std::abs(r(i, i)) < regular_error) return false;
      slacks(i++) = slacks_(id);
    }
    clear_pinned_rows(basis);
    const Matrix left_inverse = solved<T>(r, transposed(range));  // of the normals

    // Column 0 is the estimate's part; the others are the response to each source of noise.
    Matrix forces(n, 1 + noise_.cols());
    forces.col(0) = problem_->map(solution_);
    forces.rightCols(noise_.cols()) = noise_;
    Matrix moves = Matrix::Zero(n, forces.cols());
    moves.col(0) = transposed_times(left_inverse, slacks);
    const auto net = [&]() -> Matrix { return forces + product(problem_->jacobian(), moves); };
    const ReducedJacobian<T> g(problem_->jacobian(), basis, precision_);
    Matrix sensitivity = product<T>(product(basis, g.inverse()), transposed(basis));
    moves -= product(basis, product(g.inverse(), inner(basis, net())));
    if (entries_.empty()) moves.col(0).setZero();
    Entry entry = score(ids, moves, -product(left_inverse, net()), g.null_directions());
    entry.candidate.sensitivity = std::move(sensitivity);
    if (forced) entry.candidate.violation_z = 0;
    if (g.singular() && !entries_.empty()) {
      if (few_rows_) return false;
      // The face holds solutions only if the force along it is zero, noise and all.
      const Vector force = net().col(0);
      const T rounding = singular_error * (Vector(forces.col(0)).norm() + row_norms(noise_).norm());
      bool holds_solutions = true;
      for (Index k = 0; k < g.null_directions().cols(); ++k) {
        const Vector direction = g.null_directions().col(k).normalized();
        const T error = noise_along(direction, noise_);
        const T push = std::abs(force.dot(direction));
        holds_solutions = holds_solutions && error == 0 &&
                          push <= rounding + uncertain_z * transposed_times(noise_, direction).norm();
        if (error == 0 || push > reach * error) continue;
        const Vector rates = -times(left_inverse, times(problem_->jacobian(), direction));
        pass_along(entry, direction, rates, push / error);
        pass_along(entry, -direction, -rates, push / error);
      }
      if (!holds_solutions) return false;
    }
    if (!entries_.empty() && entry.candidate.violation_z > reach) return false;
    add_null_directions(g.null_directions());
    entries_.push_back(std::move(entry));
    return true;
  }

  /// A variable with next to no curvature has such a scale that its whole range may pass for rounding.
  [[nodiscard]] bool is_farther_bound(Index id, T slack) const {
    if (!table_.is_bound(id)) return false;
    const T width =
        problem_->set().upper()(table_.variable(id)) - problem_->set().lower()(table_.variable(id));
    return width > 0 && 2 * slack > width;
  }

  [[nodiscard]] Entry score(const Ids& ids, const Matrix& moves, const Matrix& multipliers,
                            const Matrix& null_directions) const {
    const Index sources = noise_.cols();
    const Vector zeros = Vector::Zero(table_.end());
    const Vector move = moves.col(0);
    Entry entry{ids,
                {solution_ + move, moves.rightCols(sources), zeros, zeros},
                zeros,
                Eigen::ArrayX<bool>(zeros.size())};
    Candidate<T>& candidate = entry.candidate;
    const Vector spreads = row_norms(candidate.factor);
    const T negligible = (null_directions.size() > 0 ? singular_error : regular_error) *
                         (spreads.norm() + row_norms(noise_).norm());
    const T rounding = negligible + solver_rounding<T>() * solution_.norm();
    const auto ratio = [&](T value, T error) {
      return error > negligible ? value / error : std::copysign(infinity<T>, value + rounding);
    };
    // A variable that the face pins must not differ from the solution, or from zero, by rounding error.
    const T round_off = formula_rounding<T>() * (solution_.norm() + move.norm());
    for (Index j = 0; j < solution_.size(); ++j) {
      if (spreads(j) > 0) continue;
      if (std::abs(moves(j, 0)) <= round_off) {
        candidate.estimate(j) = solution_(j);
      } else if (std::abs(candidate.estimate(j)) <= round_off) {
        candidate.estimate(j) = 0;
      }
    }
    // A constraint that the solution can slide away from has no say in what is identified.
    const Vector escapes =
        null_directions.size() > 0 ? row_norms(inner(normals_, orthogonalise(null_directions).range)) : zeros;
    const Matrix crossing = inner(normals_, moves);
    const Vector errors = row_norms<T>(crossing.rightCols(sources));
    const Vector multiplier_errors = row_norms<T>(multipliers.rightCols(sources));
    for (Index id = 0; id < table_.end(); ++id) {
      const T slack = slacks_(id) - crossing(id, 0);
      const T error = errors(id);
      entry.scores(id) = escapes(id) > crossing_direction ? infinity<T> : ratio(slack, error);
      entry.tight(id) = error <= negligible && slack <= rounding && !is_farther_bound(id, slack);
    }
    for (Index i = 0; const Index id : ids) {
      candidate.multipliers(id) = multipliers(i, 0);
      candidate.multiplier_errors(id) = multiplier_errors(i++);
      entry.scores(id) = ratio(candidate.multipliers(id), candidate.multiplier_errors(id));
      entry.tight(id) = true;
    }
    for (Index id = 0; id < table_.end(); ++id)
      if (table_.is_fixed(id)) entry.scores(id) = infinity<T>;
    for (Index id = 0; id < table_.end(); ++id) {
      if (entry.tight(id) || !(std::abs(entry.scores(id)) < infinity<T> && entry.scores(id) < uncertain_z))
        continue;
      Vector edge(sources);
      for (Index k = 0; k < sources; ++k) edge(k) = crossing(id, 1 + k);
      append_column(candidate.edges, edge, 1 / errors(id));
      candidate.edge_z.conservativeResize(candidate.edges.cols());
      candidate.edge_z(candidate.edge_z.size() - 1) = entry.scores(id);
    }
    for (const T value : entry.scores) candidate.violation_z = (std::max)(candidate.violation_z, -value);
    return entry;
  }

  const AffineVi<T>* problem_;
  ConstraintTable<T> table_;
  Vector solution_;
  Matrix noise_;
  Matrix normals_;
  Vector slacks_;
  Matrix null_directions_;
  T precision_;
  bool few_rows_;
  std::vector<Entry> entries_;  // the solution's own face first
  std::set<Ids> seen_;
  std::multimap<T, Ids> queue_;
  std::vector<Ray<T>> rays_;
  bool sampled_ = false;
};

}  // namespace svip::detail
