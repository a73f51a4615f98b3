// The ends of a coefficient's interval by the score test, where the sandwich rests on few rows.
#pragma once

#include <svip/inference/span.hpp>
#include <svip/models/table_solver.hpp>

namespace svip::detail {

/// Pulls cᵀu with a force of z standard errors of the score, and fits the rows again, as on a staircase.
template <class T>
class ScoreEnds {
 public:
  /// `variances` are covariances of the mean score, of which the largest counts. The solver must outlive
  /// this.
  ScoreEnds(const TableSolver<T>& solver, std::vector<Mat<T>> variances, double degrees)
      : solver_(&solver),
        variances_(std::move(variances)),
        critical_(static_cast<T>(std::sqrt(PivotDistribution{degrees}.quantile(0.95, 1)))) {}

  /// `path` is how u follows the quantity under the linear model, for a change of one.
  SVIP_COLD ScoreProfile<T> profile(const Vec<T>& c, const Vec<T>& path, T error) const {
    return {error, curve(-c, -path, error), curve(c, path, error)};
  }

 private:
  [[nodiscard]] T score_error(const Vec<T>& path) const {
    T largest = 0;
    for (const Mat<T>& variance : variances_)
      largest = (std::max)(largest, std::abs(path.dot(times(variance, path))));
    return std::sqrt(largest);
  }

  [[nodiscard]] ScoreCurve<T> curve(const Vec<T>& c, Vec<T> path, T error) const {
    constexpr T high_ratio = T{1.6};  // to the score of a level of 99.8%
    constexpr T blur = 3;             // bandwidths: how far short of a step the smoothed fit may stop
    ScoreCurve<T> ends;
    const T spread =
        std::sqrt(std::abs(path.dot(times(solver_->gram(), path))));  // of η, for a change of one
    for (const T z : {high_ratio * critical_, critical_}) {
      TableSolver<T> pulled = *solver_;
      if (pulled.pull(z * score_error(path) * c, spread * error) != TableSolver<T>::Ending::converged) {
        ends = {{{1, 0}}, true};
        continue;
      }
      const Vec<T> move = Vec<T>(pulled.point() - solver_->point()).head(c.size());
      const T distance = (std::max)(c.dot(move), T{0});
      if (distance > error / 2) path = move / distance;
      const T reach = (distance + blur * pulled.bandwidth() / spread) / error;
      if (ends.levels_off) ends.knots.clear();
      ends.knots.insert(ends.knots.begin(),
                        {ends.knots.empty() ? reach : (std::min)(reach, ends.knots[0].distance), z});
    }
    // The curve must pass the usual level, though it may level off just above.
    if (ends.knots[0].score == critical_) ends.knots[0].score *= 1 + std::sqrt(epsilon<T>);
    return ends;
  }

  const TableSolver<T>* solver_;
  std::vector<Mat<T>> variances_;
  T critical_;
};

}  // namespace svip::detail
