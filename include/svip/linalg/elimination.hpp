// The order in which a sparse matrix is eliminated, and the entries that this fills in.
#pragma once

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <span>
#include <svip/core/archive.hpp>
#include <vector>

namespace svip::detail {

/// An entry off the diagonal. Repeated ones are summed.
template <class T>
using Triplet = Eigen::Triplet<T, int>;

/// The place of each unknown, for the pattern with this hash. Matrices with one pattern can share it.
struct Ordering {
  std::uint64_t pattern = 0;
  Vec<int> places;
};

/// A matrix without its diagonal, in an order that keeps its factors sparse. The pattern is made symmetric.
template <class T>
class OrderedMatrix {
 public:
  /// A(k, other) and A(other, k), for one `other` before k.
  struct Pair {
    int other;
    T lower;
    T upper;
  };

  OrderedMatrix() = default;

  /// The order depends on the pattern alone. `known` is used if it has that pattern, and is updated if not.
  SVIP_COLD OrderedMatrix(Index size, const std::vector<Triplet<T>>& entries, Ordering& known) {
    auto pattern = static_cast<std::uint64_t>(size);
    for (const Triplet<T>& entry : entries)
      pattern = mixed(mixed(pattern, static_cast<std::uint64_t>(entry.row())),
                      static_cast<std::uint64_t>(entry.col()));
    const bool is_known = known.pattern == pattern && known.places.size() == size;
    places_ = is_known ? known.places : Vec<int>::LinSpaced(size, 0, static_cast<int>(size) - 1);
    arrange(entries);
    // A band needs no other order, and is read fastest in its own.
    if (!is_known && fill(Eigen::ArrayX<bool>::Constant(size, true), 2 * pairs()).size() == 0) {
      order_by_least_degree(entries);
      arrange(entries);
    }
    if (!is_known) known = {pattern, places_};
  }

  [[nodiscard]] Index size() const { return places_.size(); }
  [[nodiscard]] Index pairs() const { return std::ssize(pairs_); }
  [[nodiscard]] const Vec<int>& places() const { return places_; }

  /// In ascending order.
  [[nodiscard]] std::span<const Pair> before(Index k) const {
    return {pairs_.data() + starts_(k), static_cast<std::size_t>(starts_(k + 1) - starts_(k))};
  }

  /// For each place that is `present`, the entries below it in the exact factor; empty if there are more than
  /// `most` in all. `parents` gets the elimination tree.
  Vec<int> fill(const Eigen::ArrayX<bool>& present, Index most, Vec<int>* parents = nullptr) const {
    Vec<int> parent = Vec<int>::Constant(size(), -1);
    Vec<int> visited = parent;
    Vec<int> counts = Vec<int>::Zero(size());
    for (int k = 0; k < size() && most >= 0; ++k)
      for (const Pair& pair : before(k))
        for (int i = pair.other; present(k) && present(i) && i < k && visited(i) != k;
             i = parent(i), --most) {
          if (parent(i) < 0) parent(i) = k;
          visited(i) = k;
          ++counts(i);
        }
    if (parents != nullptr) *parents = std::move(parent);
    return most < 0 ? Vec<int>() : counts;
  }

 private:
  void order_by_least_degree(std::vector<Triplet<T>> entries) {
    for (int i = 0; i < size(); ++i) entries.emplace_back(i, i, 1);
    Eigen::SparseMatrix<T, Eigen::ColMajor, int> matrix(size(), size());
    matrix.setFromTriplets(entries.begin(), entries.end());
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
    Eigen::AMDOrdering<int>()(matrix, order);
    for (int i = 0; i < size(); ++i) places_(order.indices()(i)) = i;
  }

  void arrange(const std::vector<Triplet<T>>& entries) {
    Vec<Index> ends = Vec<Index>::Zero(size() + 1);
    for (const Triplet<T>& entry : entries)
      ++ends((std::max)(places_(entry.row()), places_(entry.col())) + 1);
    for (Index k = 0; k < size(); ++k) ends(k + 1) += ends(k);
    pairs_.resize(entries.size());
    for (const Triplet<T>& entry : entries) {
      const int i = places_(entry.row());
      const int j = places_(entry.col());
      pairs_.data()[ends((std::max)(i, j))++] = i > j ? Pair{j, entry.value(), 0} : Pair{i, 0, entry.value()};
    }
    starts_.setZero(size() + 1);
    Pair* kept = pairs_.data();
    for (Index k = 0, first = 0; k < size(); first = ends(k++)) {
      std::sort(pairs_.data() + first, pairs_.data() + ends(k),
                [](const Pair& a, const Pair& b) { return a.other < b.other; });
      for (Index at = first; at < ends(k); ++at) {
        const Pair next = pairs_.data()[at];
        if (at == first || kept[-1].other != next.other) *kept++ = {next.other, 0, 0};
        kept[-1].lower += next.lower;
        kept[-1].upper += next.upper;
      }
      starts_(k + 1) = kept - pairs_.data();
    }
    pairs_.resize(static_cast<std::size_t>(starts_(size())));
    pairs_.shrink_to_fit();
  }

  Vec<int> places_;
  Vec<Index> starts_;
  std::vector<Pair> pairs_;
};

}  // namespace svip::detail
