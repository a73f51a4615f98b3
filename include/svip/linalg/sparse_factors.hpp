// Linear systems with a large sparse matrix that is monotone up to the signs of its rows.
#pragma once

#include <Eigen/IterativeLinearSolvers>
#include <Eigen/OrderingMethods>
#include <Eigen/SparseLU>
#include <memory>
#include <svip/core/types.hpp>
#include <vector>

namespace svip::detail {

/// Such a matrix needs no pivoting, so it is factorised in a symmetric order of least degree. Where that
/// would still fill in too much, as on a random graph, BiCGSTAB takes over with an incomplete factorisation.
template <class T>
class SparseFactors {
 public:
  using Triplet = Eigen::Triplet<T, int>;

  /// Repeated entries are summed, and every diagonal one must be listed.
  void factorise(Index size, const std::vector<Triplet>& entries);

  /// Not finite if the factorisation failed.
  [[nodiscard]] Vec<T> solve(const Vec<T>& side) const;

 private:
  using Matrix = Eigen::SparseMatrix<T, Eigen::ColMajor, int>;
  using Direct = Eigen::SparseLU<Matrix, Eigen::NaturalOrdering<int>>;

  struct Iterative {
    Matrix matrix;
    Eigen::BiCGSTAB<Matrix, Eigen::IncompleteLUT<T, int>> solver;
  };

  /// Whether the triangular factor of a matrix with a symmetric pattern has more than so many entries.
  static bool fills_beyond(const Matrix& matrix, Index most) {
    Vec<int> parent = Vec<int>::Constant(matrix.cols(), -1);
    Vec<int> visited = parent;
    for (int k = 0; k < matrix.cols() && most >= 0; ++k)
      for (typename Matrix::InnerIterator it(matrix, k); it; ++it)
        for (int i = it.index(); i < k && visited(i) != k; i = parent(i), --most) {
          if (parent(i) < 0) parent(i) = k;
          visited(i) = k;
        }
    return most < 0;
  }

  std::size_t entries_ = 0;
  Vec<int> places_;  // of each unknown, in the order of elimination
  std::unique_ptr<Direct> direct_;
  std::unique_ptr<Iterative> iterative_;
};

template <class T>
void SparseFactors<T>::factorise(Index size, const std::vector<Triplet>& entries) {
  constexpr Index most_fill = 12;      // times the entries: a plane grid of a million points stays below it
  constexpr Index free_fill = 500000;  // which takes a fraction of a second anyway
  constexpr T small_entry = T{1e-4};
  constexpr int incomplete_fill = 4;
  constexpr T tolerance = T{1e-9};
  constexpr Index most_iterations = 1000;
  direct_.reset();
  iterative_.reset();
  Matrix matrix(size, size);
  // A matrix with as many entries as the last most likely has its pattern, and any order is correct.
  if (const bool changed = std::exchange(entries_, entries.size()) != entries.size();
      changed || places_.size() != size) {
    matrix.setFromTriplets(entries.begin(), entries.end());
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
    Eigen::AMDOrdering<int>()(matrix, order);
    places_.resize(size);
    for (int i = 0; i < size; ++i) places_(order.indices()(i)) = i;
  }
  std::vector<Triplet> moved;
  moved.reserve(2 * entries.size());
  for (const Triplet& entry : entries) {
    moved.emplace_back(places_(entry.row()), places_(entry.col()), entry.value());
    moved.emplace_back(places_(entry.col()), places_(entry.row()), 0);
  }
  matrix.setFromTriplets(moved.begin(), moved.end());
  moved = {};
  if (fills_beyond(matrix, free_fill + most_fill * matrix.nonZeros())) {
    iterative_ = std::make_unique<Iterative>();
    iterative_->matrix.swap(matrix);
    iterative_->solver.setTolerance(tolerance).setMaxIterations(most_iterations);
    iterative_->solver.preconditioner().setDroptol(small_entry);
    iterative_->solver.preconditioner().setFillfactor(incomplete_fill);
    iterative_->solver.compute(iterative_->matrix);
    return;
  }
  direct_ = std::make_unique<Direct>();
  direct_->isSymmetric(true);
  direct_->setPivotThreshold(0);
  direct_->compute(matrix);
  if (direct_->info() != Eigen::Success) direct_.reset();
}

template <class T>
Vec<T> SparseFactors<T>::solve(const Vec<T>& side) const {
  if (!direct_ && !iterative_) return Vec<T>::Constant(side.size(), infinity<T>);
  Vec<T> ordered(side.size());
  for (Index i = 0; i < side.size(); ++i) ordered(places_(i)) = side(i);
  const Vec<T> solution =
      direct_ ? Vec<T>(direct_->solve(ordered)) : Vec<T>(iterative_->solver.solve(ordered));
  for (Index i = 0; i < side.size(); ++i) ordered(i) = solution(places_(i));
  return ordered;
}

}  // namespace svip::detail
