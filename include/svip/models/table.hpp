// Rows in memory, and sums over them.
#pragma once

#include <numeric>
#include <svip/linalg/dense.hpp>
#include <svip/linalg/gram.hpp>
#include <svip/models/model.hpp>

namespace svip::detail {

/// The predictors where the caller keeps them, with a row for each observation.
template <class T>
using Predictors = Eigen::Ref<const Mat<T>>;

/// Calls visit(first, count) on blocks of rows that stay in the processor's cache.
template <class Visit>
void for_row_blocks(Index rows, Visit visit) {
  constexpr Index block = 256;
  for (Index first = 0; first < rows; first += block) visit(first, (std::min)(block, rows - first));
}

/// Adds Aᵀ B, which must be symmetric, to the lower triangle of `sum`.
template <class T>
void add_products(const Mat<T>& a, const Mat<T>& b, Mat<T>& sum) {
  constexpr Index narrow = 32;  // columns, below which a general product spends its time on packing
  if (a.cols() > narrow) {
    sum += inner(a, b);
    return;
  }
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = j; i < a.cols(); ++i) sum(i, j) += a.col(i).dot(b.col(j));
}

/// The mean over the rows x of weight · x xᵀ. Empty weights are ones.
template <class T>
Mat<T> mean_gram(const Mat<T>& terms, const Vec<T>& weights = {}) {
  Mat<T> sum = Mat<T>::Zero(terms.cols(), terms.cols());
  Mat<T> block;
  Mat<T> weighted;
  for_row_blocks(terms.rows(), [&](Index first, Index count) {
    block = terms.middleRows(first, count);
    if (weights.size() > 0) weighted = weights.segment(first, count).asDiagonal() * block;
    add_products(block, weights.size() > 0 ? weighted : block, sum);
  });
  mirror_lower(sum);
  return sum / static_cast<T>(terms.rows());
}

/// The middle value, or the one at another share of the way.
template <class T>
T order_statistic(Vec<T> values, double share = 0.5) {
  T* const at = values.data() + std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.data(), at, values.data() + values.size());
  return *at;
}

/// The same where each value stands for so many. Empty counts are ones.
template <class T>
T order_statistic(const Vec<T>& values, double share, const Vec<T>& counts) {
  if (counts.size() == 0) return order_statistic(values, share);
  std::vector<std::pair<T, T>> sorted;
  for (Index i = 0; i < values.size(); ++i) sorted.emplace_back(values(i), counts(i));
  std::sort(sorted.begin(), sorted.end());
  T before = std::round(static_cast<T>(share) * (counts.sum() - 1));
  for (const auto& [value, count] : sorted)
    if ((before -= count) < 0) return value;
  return sorted.back().first;
}

/// How many values there are of at most this size.
template <class T>
T count_within(const Vec<T>& values, T size, const Vec<T>& counts) {
  const auto within = values.array().abs() <= size;
  return counts.size() > 0 ? within.select(counts, 0).sum() : static_cast<T>(within.count());
}

/// What the rows have besides their predictors, in the order in which they are fitted.
template <class T>
struct Responses {
  /// Leaves out the rows without weight. Sorting makes every sum independent of the given order, down to the
  /// last bit; a long table is not worth the time.
  Responses(const Predictors<T>& x, const Vec<T>& given, const Regression& model, bool sorts) {
    constexpr Index most_sorted = 100000;
    if ((!sorts || given.size() > most_sorted) && model.weights.size() + model.counts.size() == 0) {
      y = given;
      offset = model.offset;
      clusters = model.clusters;
      return;
    }
    const auto entry = [](const Vec<T>& column, Index i) { return column.size() > 0 ? column(i) : T{1}; };
    for (Index i = 0; i < given.size(); ++i)
      if (entry(model.weights, i) > 0 && entry(model.counts, i) > 0) order.push_back(i);
    const auto rest = [&](Index i) {
      return std::tuple(given(i), entry(model.offset, i), entry(model.weights, i), entry(model.counts, i),
                        model.clusters.empty() ? 0 : model.clusters[static_cast<std::size_t>(i)]);
    };
    if (sorts && given.size() <= most_sorted)
      std::sort(order.begin(), order.end(), [&](Index a, Index b) {
        for (Index j = 0; j < x.cols(); ++j)
          if (x(a, j) != x(b, j)) return x(a, j) < x(b, j);
        return rest(a) < rest(b);
      });
    reordered = true;
    y = in_order(given);
    if (model.offset.size() > 0) offset = in_order(model.offset);
    if (model.weights.size() > 0) weights = in_order(model.weights);
    const auto to_mean_of_one = [&] { weights /= (weights / static_cast<T>(weights.size())).sum(); };
    if (weights.size() > 0) to_mean_of_one();
    if (model.counts.size() > 0 && !order.empty()) {
      counts = in_order(model.counts);
      weights = weights.size() > 0 ? Vec<T>(weights.cwiseProduct(counts)) : counts;
      to_mean_of_one();
    }
    for (std::size_t i = 0; i < order.size() && !model.clusters.empty(); ++i)
      clusters.push_back(model.clusters[static_cast<std::size_t>(order[i])]);
  }

  [[nodiscard]] Index size() const { return y.size(); }
  /// The number of rows that they stand for.
  [[nodiscard]] Index total() const { return counts.size() > 0 ? static_cast<Index>(counts.sum()) : size(); }
  [[nodiscard]] T count(Index i) const { return counts.size() > 0 ? counts(i) : T{1}; }
  [[nodiscard]] T weight(Index i) const { return weights.size() > 0 ? weights(i) : T{1}; }

  [[nodiscard]] Vec<T> in_order(const Eigen::Ref<const Vec<T>>& column) const {
    Vec<T> values(std::ssize(order));
    for (Index i = 0; const Index row : order) values(i++) = column(row);
    return values;
  }

  /// The intercept's ones, if there is one, and then the predictors.
  [[nodiscard]] Mat<T> terms(const Predictors<T>& x, bool intercept) const {
    Mat<T> all(size(), x.cols() + (intercept ? 1 : 0));
    if (intercept) all.col(0).setOnes();
    for (Index j = 0; j < x.cols(); ++j) {
      if (reordered) all.col(all.cols() - x.cols() + j) = in_order(x.col(j));
      if (!reordered) all.col(all.cols() - x.cols() + j) = x.col(j);
    }
    return all;
  }

  Vec<T> y;
  Vec<T> offset;   // these four may be empty
  Vec<T> weights;  // times the counts, with a mean of one
  Vec<T> counts;
  std::vector<std::int64_t> clusters;
  std::vector<Index> order;
  bool reordered = false;
};

}  // namespace svip::detail
