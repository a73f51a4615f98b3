// The faces on which the solution may lie, given the noise in a linear model.
#pragma once

#include <Eigen/QR>
#include <map>
#include <set>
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
  PlausibleFaces(const AffineVi<T>& problem, Matrix noise, T precision)
      : problem_(&problem),
        table_(problem.set()),
        solution_(problem.projector().face().point),
        noise_(std::move(noise)),
        normals_(table_.normals()),
        slacks_(table_.end()),
        precision_(precision) {
    for (Index id = 0; id < table_.end(); ++id)
      slacks_(id) = table_.limit(id) - normals_.col(id).dot(solution_);
    search();
  }

  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] const ConstraintTable<T>& table() const { return table_; }
  [[nodiscard]] const Matrix& normals() const { return normals_; }
  /// Whether there were too many faces to list, so that some were sampled.
  [[nodiscard]] bool sampled() const { return sampled_; }
  /// Whether releasing an uncertain constraint leaves a singular Jacobian.
  [[nodiscard]] bool borders_singular_face() const { return borders_singular_face_; }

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
    std::multimap<T, Ids> queue{{T{0}, ids_of(*problem_)}};
    for (; !queue.empty() && seen_.size() < budget; queue.erase(queue.begin())) {
      const auto& [doubt, ids] = *queue.begin();
      if (!visit(ids, false)) continue;
      const Entry& entry = entries_.back();
      for (Index id = table_.equalities(); id < table_.end(); ++id) {
        if (!(entry.scores(id) < reach)) continue;
        Ids next = entry.active;
        if (std::erase(next, id) == 0) next.insert(std::lower_bound(next.begin(), next.end(), id), id);
        // The offset puts every neighbour of the first face ahead of those further out.
        queue.emplace((std::max)(doubt, entry.scores(id)) + (entries_.size() == 1 ? reach : 4 * reach),
                      std::move(next));
      }
    }
    if (entries_.empty()) return;
    entries_.front().candidate.doubt = 0;
    sampled_ = std::any_of(queue.begin(), queue.end(),
                           [&](const auto& item) { return !seen_.contains(item.second); });
    if (sampled_) sample(budget / 2);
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
      AffineVi<T> perturbed(problem_->jacobian(), problem_->map(solution_) + noise_ * draw, solution_,
                            problem_->set());
      if (perturbed.solve()) visit(ids_of(perturbed), true);
    }
  }

  /// Solves the model on a new face, and keeps the face if it is plausible or `forced`.
  bool visit(const Ids& ids, bool forced) {
    const Index n = solution_.size();
    const auto count = static_cast<Index>(ids.size());
    if (!seen_.insert(ids).second || count > n) return false;
    const Eigen::HouseholderQR<Matrix> qr(Matrix(normals_(Eigen::seqN(0, n), ids)));
    const Matrix r = qr.matrixQR().topRows(count);
    if (!entries_.empty() && (r.diagonal().array().abs() < T{1e-10}).any()) return false;
    const Matrix q = qr.householderQ();
    Matrix basis = q.rightCols(n - count);
    clear_pinned_rows(basis);

    // Column 0 is the estimate's part; the others are the response to each source of noise.
    Matrix forces(n, 1 + noise_.cols());
    forces << problem_->map(solution_), noise_;
    Matrix moves = Matrix::Zero(n, forces.cols());
    moves.col(0) = q.leftCols(count) *
                   Vector(r.transpose().template triangularView<Eigen::Lower>().solve(Vector(slacks_(ids))));
    const auto net = [&]() -> Matrix { return forces + problem_->jacobian() * moves; };
    if (count < n) {
      const ReducedJacobian<T> g(problem_->jacobian(), basis, precision_);
      borders_singular_face_ = borders_singular_face_ || g.singular();
      if (g.singular()) return false;
      moves -= basis * Matrix(g.inverse() * Matrix(basis.transpose() * net()));
    }
    if (entries_.empty()) moves.col(0).setZero();
    const Matrix multipliers =
        r.template triangularView<Eigen::Upper>().solve(Matrix(-q.leftCols(count).transpose() * net()));
    Entry entry = score(ids, moves, multipliers);
    if (forced) entry.candidate.doubt = 0;
    if (!entries_.empty() && entry.candidate.doubt > reach) return false;
    entries_.push_back(std::move(entry));
    return true;
  }

  [[nodiscard]] Entry score(const Ids& ids, const Matrix& moves, const Matrix& multipliers) const {
    const Index sources = noise_.cols();
    const Vector zeros = Vector::Zero(table_.end());
    Entry entry{
        ids, {solution_ + moves.col(0), moves.rightCols(sources), zeros, zeros}, zeros, zeros.array() != 0};
    Candidate<T>& candidate = entry.candidate;
    const T negligible = T{1e-10} * (candidate.factor.norm() + noise_.norm());
    const T rounding = negligible + 256 * epsilon<T> * solution_.norm();
    const auto ratio = [&](T value, T error) {
      return error > negligible ? value / error : std::copysign(infinity<T>, value + rounding);
    };
    // A variable that the face pins must not differ from the solution, or from zero, by rounding error.
    const T dust = 64 * epsilon<T> * (solution_.norm() + moves.col(0).norm());
    for (Index j = 0; j < solution_.size(); ++j) {
      if (!candidate.factor.row(j).isZero(0)) continue;
      if (std::abs(moves(j, 0)) <= dust) {
        candidate.estimate(j) = solution_(j);
      } else if (std::abs(candidate.estimate(j)) <= dust) {
        candidate.estimate(j) = 0;
      }
    }
    const Matrix crossing = normals_.transpose() * moves;
    for (Index id = 0; id < table_.end(); ++id) {
      const T slack = slacks_(id) - crossing(id, 0);
      const T error = crossing.row(id).tail(sources).norm();
      entry.scores(id) = ratio(slack, error);
      entry.tight(id) = error <= negligible && slack <= rounding;
    }
    for (Index i = 0; const Index id : ids) {
      candidate.multipliers(id) = multipliers(i, 0);
      candidate.multiplier_errors(id) = multipliers.row(i++).tail(sources).norm();
      entry.scores(id) = ratio(candidate.multipliers(id), candidate.multiplier_errors(id));
      entry.tight(id) = true;
    }
    entry.scores.head(table_.equalities()).setConstant(infinity<T>);
    for (const T value : entry.scores) candidate.doubt = (std::max)(candidate.doubt, -value);
    return entry;
  }

  const AffineVi<T>* problem_;
  ConstraintTable<T> table_;
  Vector solution_;
  Matrix noise_;
  Matrix normals_;
  Vector slacks_;
  T precision_;
  std::vector<Entry> entries_;  // the solution's own face first
  std::set<Ids> seen_;
  bool sampled_ = false;
  bool borders_singular_face_ = false;
};

}  // namespace svip::detail
