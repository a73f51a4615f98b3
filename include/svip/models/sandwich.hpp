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

/// A row's score is its terms times the slope of its loss, less the mean of that. A row with a count has
/// the slope and the curvature of all that it stands for.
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
        per_count_(count_ / static_cast<T>(rows.total())),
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

  /// Of the rows from `first` on, where `moves` are their terms times H⁻¹.
  [[nodiscard]] Vec<T> leverages(Index first, const Mat<T>& moves) const {
    Vec<T> own = Vec<T>::Zero(moves.rows());
    for (Index j = 0; j < moves.cols(); ++j)
      own += moves.col(j).cwiseProduct(terms_->col(j).segment(first, own.size()));
    for (Index i = 0; i < own.size(); ++i)
      own(i) *= curvature(first + i) / (count_ * rows_->count(first + i));
    return own;
  }

  /// HC3 multiplies each score by 1 / (1 − leverage).
  [[nodiscard]] static Vec<T> inflations(const Vec<T>& leverages) {
    constexpr T least_rest = T{0.01};  // for a row that the fit passes through
    return (1 - leverages.array()).cwiseMax(least_rest).inverse();
  }

  /// By HC3, with the face's `sensitivity` for H⁻¹.
  [[nodiscard]] Corrected for_leverage(const Mat<T>& sensitivity) const {
    Corrected result{Mat<T>::Zero(mean_.size(), mean_.size())};
    for_row_blocks(rows_->size(), [&](Index first, Index count) {
      const Vec<T> own = leverages(first, product<T>(terms_->middleRows(first, count), sensitivity));
      result.leverage = (std::max)(result.leverage, own.maxCoeff());
      const Mat<T> block = scaled<T>(inflations(own), scores(first, count));
      add_products(block, block, result.covariance);
    });
    mirror_lower(result.covariance);
    result.covariance /= count_ * count_;
    return result;
  }

  /// P, where PᵀP is the covariance. Its rows are the table's, or the sums over the G clusters times
  /// √(G / (G − 1)).
  [[nodiscard]] Mat<T> parts() const {
    if (groups_.empty()) return scores(0, rows_->size()) / count_;
    Mat<T> sums(clusters(), mean_.size());
    for (Index g = 0; g < clusters(); ++g) sums.row(g) = cluster_score(g).transpose();
    return sums * std::sqrt(static_cast<T>(clusters()) / static_cast<T>(clusters() - 1));
  }

  [[nodiscard]] Mat<T> clustered() const { return mean_gram(parts()) * static_cast<T>(clusters()); }

  /// Its part of the mean score.
  [[nodiscard]] Vec<T> cluster_score(Index g) const {
    Vec<T> sum = Vec<T>::Zero(mean_.size());
    for (const Index i : groups_[static_cast<std::size_t>(g)])
      sum += slopes_(i) * terms_->row(i).transpose() - per_count_ * rows_->count(i) * mean_;
    return sum / count_;
  }

  /// B, where BᵀB is the cluster's part of H.
  [[nodiscard]] Mat<T> curvature_factor(Index g) const {
    const std::vector<Index>& group = groups_[static_cast<std::size_t>(g)];
    Mat<T> factor(std::ssize(group), mean_.size());
    for (Index k = 0; const Index i : group)
      factor.row(k++) = std::sqrt(curvature(i) / count_) * terms_->row(i);
    return factor;
  }

  /// How many rows in effect carry the variance of wᵀ score, or with `of_curvature` wᵀ H w, for each column
  /// w.
  [[nodiscard]] Vec<T> carriers(const Mat<T>& weights, bool of_curvature) const {
    Vec<T> second = Vec<T>::Zero(weights.cols());
    Vec<T> fourth = second;
    for_row_blocks(rows_->size(), [&](Index first, Index count) {
      const Mat<T> squares =
          product<T>(of_curvature ? Mat<T>(terms_->middleRows(first, count)) : scores(first, count), weights)
              .cwiseAbs2();
      for (Index j = 0; j < squares.cols(); ++j) {
        for (Index i = 0; i < count; ++i) {
          const T part = squares(i, j) * (of_curvature ? curvature(first + i) : T{1});
          second(j) += part;
          fourth(j) += part * part / rows_->count(first + i);
        }
      }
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

  /// With counts, each one's square is the sum of those that it stands for.
  [[nodiscard]] Mat<T> scores(Index first, Index count) const {
    Mat<T> block(count, mean_.size());
    for (Index j = 0; j < block.cols(); ++j) {
      const auto own = terms_->col(j).segment(first, count).array() * slopes_.segment(first, count).array();
      if (rows_->counts.size() == 0) {
        block.col(j) = own - mean_(j);
      } else {
        const auto counts = rows_->counts.segment(first, count).array();
        block.col(j) = (own - per_count_ * mean_(j) * counts) / counts.sqrt();
      }
    }
    return block;
  }

  const Mat<T>* terms_;
  const Responses<T>* rows_;
  Vec<T> slopes_;
  Vec<T> curvatures_;
  T count_;
  T per_count_;  // the stored rows that one counted row is worth
  Vec<T> mean_;
  std::vector<std::vector<Index>> groups_;
};

}  // namespace svip::detail
