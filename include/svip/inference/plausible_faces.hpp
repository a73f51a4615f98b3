// The faces on which the solution may lie, given the noise in a linear model.
#pragma once

#include <map>
#include <set>
#include <svip/core/random.hpp>
#include <svip/geometry/affine_vi.hpp>
#include <svip/inference/reduced_jacobian.hpp>

namespace svip::detail {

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

  /// `noise` times its transpose is the covariance of the scaled model's value.
  PlausibleFaces(const AffineVi<T>& problem, Matrix noise, T precision, bool beyond_own)
      : problem_(&problem),
        table_(problem.set()),
        solution_(problem.projector().face().point),
        noise_(std::move(noise)),
        normals_(table_.normals()),
        slacks_(table_.end()),
        slides_(solution_.size(), 0),
        precision_(precision) {
    for (Index id = 0; id < table_.end(); ++id)
      slacks_(id) = table_.limit(id) - normals_.col(id).dot(solution_);
    if (!visit(ids_of(problem), true)) return;
    release_idle();
    if (beyond_own) search();
  }

  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] const ConstraintTable<T>& table() const { return table_; }
  [[nodiscard]] const Matrix& normals() const { return normals_; }
  /// Whether there were too many faces to list, so that some were sampled.
  [[nodiscard]] bool sampled() const { return sampled_; }
  /// A basis of the directions along which the model is flat on a plausible face.
  [[nodiscard]] const Matrix& slides() const { return slides_; }

 private:
  [[nodiscard]] Ids ids_of(const AffineVi<T>& problem) const {
    Ids ids;
    for (const Constraint& constraint : problem.projector().active_set())
      ids.push_back(table_.id(constraint));
    std::sort(ids.begin(), ids.end());
    return ids;
  }

  /// Best first, within a budget that bounds memory at about 10⁷ numbers.
  void search() {
    const Index n = solution_.size();
    const auto budget = static_cast<std::size_t>(std::clamp<Index>(10000000 / (n * (n + 1)), 8, 96));
    std::multimap<T, Ids> queue;
    const auto add_neighbours = [&](T doubt) {
      const Entry& entry = entries_.back();
      for (Index id = table_.equalities(); id < table_.end(); ++id) {
        if (!(entry.scores(id) < reach)) continue;
        Ids next = entry.active;
        if (std::erase(next, id) == 0) next.insert(std::lower_bound(next.begin(), next.end(), id), id);
        // The offset puts every neighbour of the first face ahead of those further out.
        queue.emplace((std::max)(doubt, entry.scores(id)) + (entries_.size() == 1 ? reach : 4 * reach),
                      std::move(next));
      }
    };
    add_neighbours(0);
    while (!queue.empty() && seen_.size() < budget) {
      const auto next = queue.extract(queue.begin());
      if (visit(next.mapped(), false)) add_neighbours(next.key());
    }
    sampled_ = std::any_of(queue.begin(), queue.end(),
                           [&](const auto& item) { return !seen_.contains(item.second); });
    if (sampled_) sample(budget / 2);
  }

  /// A constraint whose multiplier is exactly zero, noise and all, may stand at the edge of a whole face of
  /// solutions. That face then takes the place of the first.
  void release_idle() {
    const Entry& own = entries_.front();
    const T dust = T{1e-10} * problem_->map(solution_).norm() + T{1e-7} * row_norms(noise_).norm() +
                   256 * epsilon<T> * solution_.norm();
    Ids held = own.active;
    const auto idle = [&](Index id) {
      return id >= table_.equalities() &&
             std::abs(own.candidate.multipliers(id)) + own.candidate.multiplier_errors(id) <= dust;
    };
    if (std::erase_if(held, idle) == 0) return;
    Matrix basis = orthogonalise(columns_of(normals_, held)).complement;
    clear_pinned_rows(basis);
    if (ReducedJacobian<T>(problem_->jacobian(), basis, precision_).slides().cols() <= slides_.cols()) return;
    entries_.clear();
    visit(held, true);
  }

  void add_slides(const Matrix& directions) {
    for (Index j = 0; j < directions.cols(); ++j) {
      const Vector direction = directions.col(j);
      if (const Vector rest = orthogonal_part(slides_, direction); rest.norm() > T{1e-3} * direction.norm())
        append_column(slides_, rest, 1 / rest.norm());
    }
  }

  /// Adds the face with every uncertain constraint released, and those of randomly perturbed models.
  void sample(std::size_t count) {
    Ids released = entries_.front().active;
    std::erase_if(released, [&](Index id) { return entries_.front().scores(id) < 2; });
    visit(released, true);
    Rng rng(0);
    Vector draw(noise_.cols());
    for (; count > 0; --count) {
      for (T& entry : draw) entry = static_cast<T>(rng.normal());
      AffineVi<T> perturbed(problem_->jacobian(), problem_->map(solution_) + times(noise_, draw), solution_,
                            problem_->set());
      if (perturbed.solve()) visit(ids_of(perturbed), true);
    }
  }

  /// Solves the model on a new face, and keeps the face if it is plausible or `forced`.
  bool visit(const Ids& ids, bool forced) {
    const Index n = solution_.size();
    const auto count = static_cast<Index>(ids.size());
    if (!seen_.insert(ids).second || count > n) return false;
    auto [range, basis, r] = orthogonalise(columns_of(normals_, ids));
    Vector slacks(count);
    for (Index i = 0; const Index id : ids) {
      if (!entries_.empty() && std::abs(r(i, i)) < T{1e-10}) return false;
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
    moves -= product(basis, product(g.inverse(), inner(basis, net())));
    if (entries_.empty()) moves.col(0).setZero();
    Entry entry = score(ids, moves, -product(left_inverse, net()), g.slides());
    if (forced) entry.candidate.doubt = 0;
    if (g.singular() && !entries_.empty()) {
      // The face holds solutions only if the force along it could be zero.
      const Matrix left = inner(basis, net());
      const Vector errors = row_norms<T>(left.rightCols(noise_.cols()));
      if (Vector(left.col(0)).norm() > 2 * errors.norm() + T{1e-8} * Vector(forces.col(0)).norm())
        return false;
    }
    if (!entries_.empty() && entry.candidate.doubt > reach) return false;
    add_slides(g.slides());
    entries_.push_back(std::move(entry));
    return true;
  }

  [[nodiscard]] Entry score(const Ids& ids, const Matrix& moves, const Matrix& multipliers,
                            const Matrix& slides) const {
    const Index sources = noise_.cols();
    const Vector zeros = Vector::Zero(table_.end());
    const Vector move = moves.col(0);
    Entry entry{ids,
                {solution_ + move, moves.rightCols(sources), zeros, zeros},
                zeros,
                Eigen::ArrayX<bool>(zeros.size())};
    Candidate<T>& candidate = entry.candidate;
    const Vector spreads = row_norms(candidate.factor);
    const T negligible =
        (slides.size() > 0 ? T{1e-7} : T{1e-10}) * (spreads.norm() + row_norms(noise_).norm());
    const T rounding = negligible + 256 * epsilon<T> * solution_.norm();
    const auto ratio = [&](T value, T error) {
      return error > negligible ? value / error : std::copysign(infinity<T>, value + rounding);
    };
    // A variable that the face pins must not differ from the solution, or from zero, by rounding error.
    const T dust = 64 * epsilon<T> * (solution_.norm() + move.norm());
    for (Index j = 0; j < solution_.size(); ++j) {
      if (spreads(j) > 0) continue;
      if (std::abs(moves(j, 0)) <= dust) {
        candidate.estimate(j) = solution_(j);
      } else if (std::abs(candidate.estimate(j)) <= dust) {
        candidate.estimate(j) = 0;
      }
    }
    // A constraint that the solution can slide away from has no say in what is identified.
    const Vector escapes =
        slides.size() > 0 ? row_norms(inner(normals_, orthogonalise(slides).range)) : zeros;
    const Matrix crossing = inner(normals_, moves);
    const Vector errors = row_norms<T>(crossing.rightCols(sources));
    const Vector multiplier_errors = row_norms<T>(multipliers.rightCols(sources));
    for (Index id = 0; id < table_.end(); ++id) {
      const T slack = slacks_(id) - crossing(id, 0);
      const T error = errors(id);
      entry.scores(id) = escapes(id) > T{1e-6} ? infinity<T> : ratio(slack, error);
      entry.tight(id) = error <= negligible && slack <= rounding;
    }
    for (Index i = 0; const Index id : ids) {
      candidate.multipliers(id) = multipliers(i, 0);
      candidate.multiplier_errors(id) = multiplier_errors(i++);
      entry.scores(id) = ratio(candidate.multipliers(id), candidate.multiplier_errors(id));
      entry.tight(id) = true;
    }
    entry.scores.head(table_.equalities()).setConstant(infinity<T>);
    for (Index id = 0; id < table_.end(); ++id) {
      if (entry.tight(id) || !(std::abs(entry.scores(id)) < infinity<T> && entry.scores(id) < 2)) continue;
      Vector edge(sources);
      for (Index k = 0; k < sources; ++k) edge(k) = crossing(id, 1 + k);
      append_column(candidate.edges, edge, 1 / errors(id));
      candidate.room.conservativeResize(candidate.edges.cols());
      candidate.room(candidate.room.size() - 1) = entry.scores(id);
    }
    for (const T value : entry.scores) candidate.doubt = (std::max)(candidate.doubt, -value);
    return entry;
  }

  const AffineVi<T>* problem_;
  ConstraintTable<T> table_;
  Vector solution_;
  Matrix noise_;
  Matrix normals_;
  Vector slacks_;
  Matrix slides_;
  T precision_;
  std::vector<Entry> entries_;  // the solution's own face first
  std::set<Ids> seen_;
  bool sampled_ = false;
};

}  // namespace svip::detail
