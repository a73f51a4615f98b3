// Linear systems with a large sparse matrix that is monotone up to the signs of its rows.
#pragma once

#include <svip/linalg/elimination.hpp>
#include <svip/linalg/krylov.hpp>

namespace svip::detail {

/// What successive sparse problems of one run share.
struct SparseAids {
  std::function<void()> watch{};  // called every few milliseconds of work. It may throw
  Ordering ordering{};
  Index work = 0;  // multiplications since then

  void note(Index more) {
    constexpr Index few_milliseconds = 10000000;
    if ((work += more) < few_milliseconds) return;
    work = 0;
    if (watch) watch();
  }
};

/// Such a matrix needs no pivoting, so A = L D U is found row by row, in the order of least degree. Where
/// that would fill in too much, as on a random graph, iterative solvers go first.
template <class T>
class SparseFactors {
 public:
  using Mask = Eigen::ArrayX<bool>;

  SparseFactors() = default;
  /// The aids must outlive this.
  SparseFactors(Index size, const std::vector<Triplet<T>>& entries, SparseAids& aids)
      : matrix_(size, entries, aids.ordering), aids_(&aids) {}

  /// Unknowns that are not `present` lose their rows and columns, but not their diagonal entries.
  void factorise(const Vec<T>& diagonal, const Mask& present);

  /// To at least this relative residual. Not finite if that fails.
  Vec<T> solve(const Vec<T>& side, T tolerance);

 private:
  using Pair = typename OrderedMatrix<T>::Pair;
  /// Each gives way to the next for good, once it has failed.
  enum class Way { cheap_factors, stabilised, normal, costly_factors };

  /// Returns false if the factors would have more than so many entries.
  bool factorise_exactly(Index most) {
    Vec<int> parents;
    const Vec<int> counts = matrix_.fill(present_, most, &parents);
    if ((exact_ = counts.size() > 0)) eliminate(counts, parents);
    return exact_;
  }

  /// With the matrix's own pattern.
  void factorise_roughly() {
    Vec<int> counts = Vec<int>::Zero(matrix_.size());
    for (Index k = 0; k < counts.size(); ++k)
      for (const Pair& pair : matrix_.before(k))
        counts(pair.other) += present_(k) && present_(pair.other) ? 1 : 0;
    eliminate(counts, {});
  }

  /// Row k of L and column k of U solve two triangular systems, whose pattern follows the tree of `parents`.
  /// Without one, entries that would fill in are dropped.
  void eliminate(const Vec<int>& counts, const Vec<int>& parents) {
    const auto size = static_cast<int>(matrix_.size());
    starts_.setZero(size + 1);
    for (int i = 0; i < size; ++i) starts_(i + 1) = starts_(i) + counts(i);
    Vec<Index> ends = starts_;
    rows_.resize(starts_(size));
    lower_.resize(rows_.size());
    upper_.resize(rows_.size());
    pivots_ = diagonal_;
    Mat<T> sums = Mat<T>::Zero(2, size);  // of the row and of the column
    Vec<int> visited = Vec<int>::Constant(size, -1);
    Vec<int> pattern(size);
    for (int k = 0; k < size; ++k) {
      if (!present_(k)) continue;
      int top = size;
      const std::span<const Pair> own = matrix_.before(k);
      for (auto pair = own.rbegin(); pair != own.rend(); ++pair) {
        if (!present_(pair->other)) continue;
        sums(0, pair->other) = pair->lower;
        sums(1, pair->other) = pair->upper;
        int length = 0;
        for (int i = pair->other; i < k && visited(i) != k; i = exact_ ? parents(i) : k)
          visited(pattern(length++) = i) = k;
        while (length > 0) pattern(--top) = pattern(--length);
      }
      Index work = 0;
      for (; top < size; ++top) {
        const int i = pattern(top);
        const T in_row = std::exchange(sums(0, i), 0);
        const T in_column = std::exchange(sums(1, i), 0);
        const Index end = ends(i)++;
        for (Index at = starts_(i); at < end; ++at) {
          if (!exact_ && visited(rows_(at)) != k) continue;
          T* sum = sums.data() + 2 * Index{rows_(at)};
          sum[0] -= upper_(at) * in_row;
          sum[1] -= lower_(at) * in_column;
        }
        rows_(end) = k;
        lower_(end) = in_row / pivots_(i);
        upper_(end) = in_column / pivots_(i);
        pivots_(k) -= lower_(end) * in_column;
        work += 2 * (end - starts_(i)) + 8;
      }
      aids_->note(work);
    }
  }

  [[nodiscard]] Vec<T> substituted(Vec<T> x) const {
    for (Index i = 0; i < x.size(); ++i) {
      const T known = x(i);
      for (Index at = starts_(i); at < starts_(i + 1); ++at) x(rows_(at)) -= lower_(at) * known;
    }
    for (Index i = x.size(); i-- > 0;) {
      T sum = x(i) / pivots_(i);
      for (Index at = starts_(i); at < starts_(i + 1); ++at) sum -= upper_(at) * x(rows_(at));
      x(i) = sum;
    }
    aids_->note(2 * (rows_.size() + x.size()));
    return x;
  }

  /// A x, or Aᵀx.
  [[nodiscard]] Vec<T> applied(const Vec<T>& x, bool transposed) const {
    Vec<T> y = diagonal_.cwiseProduct(x);
    for (Index k = 0; k < x.size(); ++k) {
      if (!present_(k)) continue;
      for (const auto& [i, lower, upper] : matrix_.before(k)) {
        if (!present_(i)) continue;
        y(k) += (transposed ? upper : lower) * x(i);
        y(i) += (transposed ? lower : upper) * x(k);
      }
    }
    aids_->note(4 * (matrix_.pairs() + x.size()));
    return y;
  }

  std::optional<Vec<T>> iterated(const Vec<T>& side, T tolerance) {
    constexpr Index most_entries = 50000000;  // a gigabyte
    const LinearMap<T> a = [this](const Vec<T>& x) { return applied(x, false); };
    if (way_ == Way::stabilised) {
      if (auto x = stabilised_gradients<T>(
              a, [this](const Vec<T>& r) { return substituted(r); }, side, tolerance))
        return x;
      way_ = Way::normal;
    }
    if (auto x = normal_gradients<T>(
            a, [this](const Vec<T>& r) { return applied(r, true); }, side, tolerance))
      return x;
    if (!factorise_exactly(most_entries)) return std::nullopt;
    way_ = Way::costly_factors;
    return substituted(side);
  }

  OrderedMatrix<T> matrix_;
  SparseAids* aids_ = nullptr;
  Way way_ = Way::cheap_factors;
  bool exact_ = false;
  // The rest is in the order of elimination.
  Vec<T> diagonal_;
  Mask present_;
  Vec<Index> starts_;  // of each column of L, and row of U
  Vec<int> rows_;
  Vec<T> lower_;
  Vec<T> upper_;
  Vec<T> pivots_;
};

template <class T>
void SparseFactors<T>::factorise(const Vec<T>& diagonal, const Mask& present) {
  constexpr Index most_fill = 30;      // times the entries: a plane grid of a million points stays below it
  constexpr Index free_fill = 500000;  // which takes a fraction of a second anyway
  diagonal_.resize(diagonal.size());
  present_.resize(diagonal.size());
  for (Index i = 0; const int place : matrix_.places()) {
    diagonal_(place) = diagonal(i);
    present_(place) = present(i++);
  }
  if (factorise_exactly(way_ == Way::costly_factors ? (std::numeric_limits<Index>::max)()
                                                    : free_fill + most_fill * matrix_.pairs()))
    return;
  way_ = (std::max)(way_, Way::stabilised);
  if (way_ == Way::stabilised) factorise_roughly();
}

template <class T>
Vec<T> SparseFactors<T>::solve(const Vec<T>& side, T tolerance) {
  Vec<T> ordered(side.size());
  for (Index i = 0; const int place : matrix_.places()) ordered(place) = side(i++);
  const std::optional<Vec<T>> found = exact_ ? substituted(std::move(ordered)) : iterated(ordered, tolerance);
  Vec<T> solution = Vec<T>::Constant(side.size(), infinity<T>);
  for (Index i = 0; found && i < side.size(); ++i) solution(i) = (*found)(matrix_.places()(i));
  return solution;
}

}  // namespace svip::detail
