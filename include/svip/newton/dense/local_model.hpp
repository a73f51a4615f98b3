// A dense linear model near its estimate, as the check sees it.
#pragma once

#include <svip/inference/faces/hull.hpp>
#include <svip/newton/dense/region_fit.hpp>
#include <svip/newton/dense/slopes.hpp>

namespace svip::detail {

/// The quantities are the coordinates, or the combinations that the problem reports. Each is taken on the
/// plausible face where it moves most.
template <class T>
class DenseLocalModel {
 public:
  using Scalar = T;

  /// All three must outlive this.
  SVIP_COLD DenseLocalModel(const DenseRun<T>& run, Slopes<T>& slopes, Findings<T>& found)
      : run_(&run),
        slopes_(&slopes),
        found_(&found),
        nearest_(run.problem.set, natural_scale(model().jacobian, run.problem.set)) {
    const Mat<T>& reported = run.problem.reported;
    const auto seen = [&](const Mat<T>& matrix) {
      return transposed(reported.size() > 0 ? product(reported, matrix) : matrix);
    };
    const Vec<T> noise = model().errors();
    errors_.setZero(reported.size() > 0 ? reported.rows() : run.dimension());
    directions_ = weights_.setZero(run.dimension(), errors_.size());
    for_plausible(found, 0.95, [&](const Candidate<T>& face) {
      const Mat<T> responses = seen(face.factor);
      const Mat<T> weights = seen(face.sensitivity);
      const Mat<T> covariances = product(face.factor, responses);
      for (Index j = 0; j < errors_.size(); ++j) {
        const T error = responses.col(j).norm();
        if (!(error > errors_(j)) || is_cancelled<T>(error, each(weights.col(j)).abs().dot(noise))) continue;
        weights_.col(j) = weights.col(j);
        directions_.col(j) = covariances.col(j) / (errors_(j) = error);
      }
    });
    weights_ = transposed(weights_);
  }

  [[nodiscard]] const RunSetting<T>& run() const { return *run_; }
  [[nodiscard]] const LinearModel<T>& model() const { return run_->state.models.all; }
  [[nodiscard]] const LinearModel<T>& held() const { return run_->state.models.held; }
  [[nodiscard]] bool is_smooth() const { return slopes_->is_smooth(); }
  /// How far each entry of f may lie from any line.
  [[nodiscard]] Vec<T> slack() const { return run_->state.history.steps.slack(); }
  Vec<T> nearest(const Vec<T>& y) { return nearest_(y); }

  /// The held samples to take for so many. With jumps more are needed, above all where few samples jump.
  [[nodiscard]] std::int64_t samples_for(std::int64_t wanted) const {
    constexpr T slope_error = T{0.2};  // on a long chord
    if (is_smooth()) return run_->batch.is_thrifty() ? run_->batch.pilot(glance_samples / 4) : wanted;
    const Roughness<T>& roughness = run_->state.history.roughness;
    const T needed = roughness.known() ? roughness.worst() / (slope_error * slope_error) : T{0};
    return (std::max<std::int64_t>)(checking_samples(model().count),
                                    std::llround((std::min)(needed, static_cast<T>(run_->batch.size()))));
  }

  /// Over a step, by the mean Jacobian of so many held samples.
  Vec<T> held_change(const Vec<T>& step, std::int64_t samples) {
    Mat<T>& jacobian = jacobians_[(std::min)(samples, run_->batch.size())];
    if (jacobian.size() == 0) jacobian = slopes_->slopes(model(), samples);
    return times(jacobian, step);
  }

  /// Of one sample's F, in each row of weights.
  [[nodiscard]] Vec<T> variances(const Mat<T>& weights) const {
    return times<T>(product(weights, model().scatter).cwiseProduct(weights),
                    Vec<T>::Constant(weights.cols(), 1 / static_cast<T>(model().count)));
  }

  [[nodiscard]] const Vec<T>& errors() const { return errors_; }
  /// A row for each quantity, whose error is that times the error of f.
  [[nodiscard]] const Mat<T>& weights() const { return weights_; }
  [[nodiscard]] Vec<T> response(const Vec<T>& change) const { return times(weights_, change); }

  [[nodiscard]] Index most_lines() const { return errors_.size(); }
  [[nodiscard]] ScoreLine<T> line(Index j) const { return {weights_.row(j), directions_.col(j), errors_(j)}; }

  /// `bend` is the largest, in standard errors. With jumps, a search for the worst direction would follow
  /// their noise.
  void fit_region(ScoreGauge<DenseLocalModel>& gauge, T bend, bool slope_varies) {
    constexpr T full_search = 64;  // looks, twice over
    const T effort = std::clamp(static_cast<T>(run_->calls_left()) / static_cast<T>(run_->value_calls()) /
                                    static_cast<T>(samples_for(glance_samples)) / full_search,
                                T{0}, T{1});
    found_->thickness = region_thickness(*found_, run_->state.models, bend);
    if (slope_varies && is_smooth())
      found_->region_growth = growth_for_bends(found_->own_face(), gauge, effort);
  }

 private:
  const DenseRun<T>* run_;
  Slopes<T>* slopes_;
  Findings<T>* found_;
  NearestPoint<T> nearest_;
  Vec<T> errors_;
  Mat<T> weights_;
  Mat<T> directions_;                         // in columns
  std::map<std::int64_t, Mat<T>> jacobians_;  // of so many samples
};

}  // namespace svip::detail
