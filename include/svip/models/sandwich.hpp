// The covariance of the rows' mean score.
#pragma once

#include <map>
#include <svip/linalg/segments.hpp>
#include <svip/models/table.hpp>

namespace svip::detail {

/// The rows of each cluster.
inline std::vector<std::vector<Index>> group_rows(const std::vector<std::int64_t>& labels) {
  std::map<std::int64_t, std::vector<Index>> by_label;
  for (Index i = 0; const std::int64_t label : labels) by_label[label].push_back(i++);
  std::vector<std::vector<Index>> groups;
  groups.reserve(by_label.size());
  for (auto& [label, rows] : by_label) groups.push_back(std::move(rows));
  return groups;
}

/// A row's score is its terms times the slope of its loss, less the mean of that.
template <class T>
class Sandwich {
 public:
  /// `curvatures` may be empty for least squares. The terms and the rows must outlive this.
  Sandwich(const Mat<T>& terms, const Responses<T>& rows, Vec<T> slopes, Vec<T> curvatures)
      : terms_(&terms),
        rows_(&rows),
        slopes_(std::move(slopes)),
        curvatures_(std::move(curvatures)),
        count_(static_cast<T>(rows.size())),
        mean_(transposed_times(terms, slopes_) / count_),
        groups_(group_rows(rows.clusters)) {}

  [[nodiscard]] Index clusters() const { return std::ssize(groups_); }

  /// As if the rows were independent and the fit were not near any of them.
  [[nodiscard]] Mat<T> plain() const {
    Mat<T> sum = Mat<T>::Zero(mean_.size(), mean_.size());
    for_row_blocks(rows_->size(), [&](Index first, Index count) {
      const Mat<T> block = scores(first, count);
      add_products(block, block, sum);
    });
    mirror_lower(sum);
    return sum / count_ / count_;
  }

  struct Corrected {
    Mat<T> covariance;
    T leverage = 0;  // the largest
  };

  /// HC3: each score is divided by one minus its row's leverage, which follows from the face's `sensitivity`.
  [[nodiscard]] Corrected for_leverage(const Mat<T>& sensitivity) const {
    constexpr T least_rest = T{0.01};
    Corrected result{Mat<T>::Zero(mean_.size(), mean_.size())};
    for_row_blocks(rows_->size(), [&](Index first, Index count) {
      Mat<T> block = terms_->middleRows(first, count);
      const Mat<T> moves = product(block, sensitivity);
      Vec<T> leverages = Vec<T>::Zero(count);
      for (Index j = 0; j < block.cols(); ++j) leverages += moves.col(j).cwiseProduct(block.col(j));
      for (Index i = 0; i < count; ++i) leverages(i) *= curvature(first + i) / count_;
      result.leverage = (std::max)(result.leverage, leverages.maxCoeff());
      block =
          Vec<T>((1 - leverages.array()).cwiseMax(least_rest).inverse()).asDiagonal() * scores(first, count);
      add_products(block, block, result.covariance);
    });
    mirror_lower(result.covariance);
    result.covariance /= count_ * count_;
    return result;
  }

  /// From the sums over the G clusters, times G / (G − 1).
  [[nodiscard]] Mat<T> clustered() const {
    Mat<T> sums(clusters(), mean_.size());
    for (Index g = 0; const std::vector<Index>& group : groups_)
      sums.row(g++) = group_score(group).transpose();
    const auto size = static_cast<T>(clusters());
    return mean_gram(sums) * (size * size / (size - 1));
  }

  /// The standard errors of the rows of `reported` from leaving out each cluster in turn, by one Newton step.
  [[nodiscard]] Vec<T> jackknife_errors(const Mat<T>& sensitivity, const Mat<T>& reported) const {
    constexpr T ridge = T{1e-8};  // for a term that only one cluster has
    Vec<T> squares = Vec<T>::Zero(reported.rows());
    for (const std::vector<Index>& group : groups_) {
      Mat<T> own(std::ssize(group), mean_.size());
      for (Index k = 0; const Index i : group) own.row(k++) = terms_->row(i);
      const Vec<T> weights = Vec<T>::NullaryExpr(
          own.rows(), [&](Index i) { return curvature(group[static_cast<std::size_t>(i)]); });
      const Mat<T> rest = shifted<T>(
          product<T>(sensitivity, mean_gram(own, weights) * (-static_cast<T>(own.rows()) / count_)),
          1 + ridge);
      squares += product(reported, solved<T>(rest, times(sensitivity, group_score(group)))).cwiseAbs2();
    }
    return (squares * (1 - 1 / static_cast<T>(clusters()))).cwiseSqrt();
  }

  /// How many rows in effect carry the variance of wᵀ score, for each column w.
  [[nodiscard]] Vec<T> carriers(const Mat<T>& weights) const {
    Vec<T> second = Vec<T>::Zero(weights.cols());
    Vec<T> fourth = second;
    for_row_blocks(rows_->size(), [&](Index first, Index count) {
      const Mat<T> squares = product(scores(first, count), weights).cwiseAbs2();
      second += squares.colwise().sum().transpose();
      fourth += squares.colwise().squaredNorm().transpose();
    });
    return second.cwiseAbs2().cwiseQuotient(fourth);
  }

  /// Sums of the scores in the rows' order, padded to a LinearModel's at this point.
  [[nodiscard]] Segments<T> segments(const Vec<T>& point, Index capacity) const {
    const Index length = rows_->size() / capacity + 1;
    Segments<T> sums(2 * point.size(), capacity, static_cast<T>(length));
    for (Index first = 0; first < rows_->size(); first += length) {
      const Index count = (std::min)(length, rows_->size() - first);
      Vec<T> piece = Vec<T>::Zero(2 * point.size());
      piece.head(mean_.size()) = scores(first, count).colwise().sum().transpose();
      piece.tail(point.size()) = static_cast<T>(count) * point;
      sums.add(piece, static_cast<T>(count));
    }
    return sums;
  }

 private:
  [[nodiscard]] T curvature(Index i) const {
    return curvatures_.size() > 0 ? curvatures_(i) : 2 * rows_->weight(i);
  }

  [[nodiscard]] Mat<T> scores(Index first, Index count) const {
    Mat<T> block(count, mean_.size());
    for (Index j = 0; j < block.cols(); ++j)
      block.col(j) =
          terms_->col(j).segment(first, count).cwiseProduct(slopes_.segment(first, count)).array() - mean_(j);
    return block;
  }

  /// Its part of the mean score.
  [[nodiscard]] Vec<T> group_score(const std::vector<Index>& group) const {
    Vec<T> sum = -static_cast<T>(group.size()) * mean_;
    for (const Index i : group) sum += slopes_(i) * terms_->row(i).transpose();
    return sum / count_;
  }

  const Mat<T>* terms_;
  const Responses<T>* rows_;
  Vec<T> slopes_;
  Vec<T> curvatures_;
  T count_;
  Vec<T> mean_;
  std::vector<std::vector<Index>> groups_;
};

}  // namespace svip::detail
