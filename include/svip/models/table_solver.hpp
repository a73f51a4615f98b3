// Minimises the loss of rows in memory.
#pragma once

#include <svip/geometry/affine_vi.hpp>
#include <svip/models/design.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// A standard deviation from the quartiles, or from the typical distance of other values if they coincide.
template <class T>
T robust_spread(const Vec<T>& values, T rounding, const Vec<T>& counts = {}) {
  constexpr T normal_range = T{1.349};
  const T range = order_statistic(values, 0.75, counts) - order_statistic(values, 0.25, counts);
  if (range > rounding) return range / normal_range;
  const Vec<T> distances = (values.array() - order_statistic(values, 0.5, counts)).abs();
  const T close = count_within(distances, rounding, counts) / count_within(distances, infinity<T>, counts);
  return order_statistic(distances, static_cast<double>(1 + close) / 2, counts);
}

/// Newton's method with a search along each step. It ends when a step no longer changes the linear
/// predictors, or no longer goes downhill, so the size of the coefficients plays no part. Copies share the
/// rows.
template <class T>
class TableSolver {
 public:
  enum class Ending { converged, separated, failed };

  /// Everything must outlive the solver. `gram` is the terms' mean Gram matrix.
  TableSolver(const Design<T>& design, const Polyhedron<T>& set, const Mat<T>& terms, const Mat<T>& gram,
              const Responses<T>& rows)
      : design_(&design),
        set_(&set),
        terms_(&terms),
        rows_(&rows),
        gram_(rows.weights.size() > 0 ? mean_gram(terms, rows.weights) : gram),
        point_(Projector<T>(set).project(Vec<T>(Vec<T>::Zero(design.dimension())))),
        force_(Vec<T>::Zero(design.dimension())),
        eta_(rows.offset.size() > 0 ? rows.offset : Vec<T>(Vec<T>::Zero(rows.size()))) {
    force_.tail(design.penalised) = design.penalties();
    if (!point_.isZero(0)) eta_ += change(point_);
  }

  /// A quantile follows a smoothed loss as its bandwidth shrinks to nothing against the residuals.
  SVIP_COLD Ending solve() {
    constexpr T last_bandwidth = T{1e-8};  // of their spread
    if (model().loss != Loss::quantile) return converge();
    const Vec<T> sizes = residuals().cwiseAbs();
    const T least = (std::max)(solver_rounding<T>() * order_statistic<T>(rows_->y.cwiseAbs(), 0.9),
                               std::sqrt((std::numeric_limits<T>::min)()));
    T typical = order_statistic(sizes, 0.9);
    if (typical == 0) typical = sizes.maxCoeff();
    for (bandwidth_ = (std::max)(typical, least);; bandwidth_ /= narrowing) {
      const Ending ending = converge();
      const T spread = (std::min)(robust_spread(residuals(), on_fit()), typical);
      if (ending != Ending::converged)
        return bandwidth_ < std::sqrt(last_bandwidth) * spread ? Ending::converged : ending;
      if (bandwidth_ <= (std::max)(last_bandwidth * spread, least)) return ending;
    }
  }

  /// Solves again with a further force on the terms. A quantile is smoothed over a small part of the `move`
  /// that is expected in η, and ends up within `bandwidth()` of its steps.
  SVIP_COLD Ending pull(const Vec<T>& force, T move) {
    constexpr int levels = 3;
    constexpr T accuracy = T{1e-3};  // of the move
    force_.head(force.size()) -= force;
    most_iterations_ = 40;  // from so near, more mean that nothing balances the force
    no_change_ = accuracy * move;
    const Vec<T> before = eta_;
    const bool is_quantile = model().loss == Loss::quantile;
    bandwidth_ = is_quantile ? move : T{0};
    Ending ending = converge();
    for (int level = 1; is_quantile && level < levels && ending == Ending::converged; ++level) {
      bandwidth_ /= narrowing;
      ending = converge();
    }
    // A force that nothing balances may also drive the fit on until rounding stops it.
    return std::sqrt(epsilon<T>) * each(eta_ - before).largest() < move ? ending : Ending::separated;
  }

  [[nodiscard]] const Vec<T>& point() const { return point_; }
  /// For Ending::separated, a direction in which the loss falls for ever.
  [[nodiscard]] const Vec<T>& last_step() const { return step_; }
  [[nodiscard]] T bandwidth() const { return bandwidth_; }
  /// A residual within which a row lies on a fitted quantile.
  [[nodiscard]] T on_fit() const { return 64 * bandwidth_; }
  [[nodiscard]] Vec<T> residuals() const { return eta_ - rows_->y; }
  [[nodiscard]] std::int64_t evaluations() const { return evaluations_; }
  [[nodiscard]] const Mat<T>& gram() const { return gram_; }

  /// The weighted first and second derivatives of each row's loss. For least squares the second are left out.
  [[nodiscard]] std::pair<Vec<T>, Vec<T>> slopes(T bandwidth) const {
    const bool constant = model().loss == Loss::least_squares;
    Vec<T> first(eta_.size());
    Vec<T> second(constant ? 0 : eta_.size());
    for (Index i = 0; i < eta_.size(); ++i) {
      const auto [slope, curvature] = loss_slopes(model(), eta_(i), rows_->y(i), bandwidth);
      first(i) = rows_->weight(i) * slope;
      if (!constant) second(i) = rows_->weight(i) * curvature;
    }
    return {std::move(first), std::move(second)};
  }

  /// At the present point, without its scatter.
  [[nodiscard]] const LinearModel<T>& linear_model() const { return linear_; }

 private:
  static constexpr T narrowing = 5;

  [[nodiscard]] const Regression& model() const { return *design_->model; }
  [[nodiscard]] Vec<T> change(const Vec<T>& step) const {
    Vec<T> sum(eta_.size());
    for_row_blocks(sum.size(), [&](Index first, Index count) {
      sum.segment(first, count).setZero();
      for (Index j = 0; j < design_->terms; ++j)
        sum.segment(first, count) += step(j) * terms_->col(j).segment(first, count);
    });
    return sum;
  }

  void linearise() {
    const Index p = design_->terms;
    const auto [first, second] = slopes(bandwidth_);
    evaluations_ += rows_->size();
    linear_ = {rows_->total(), point_, force_, Mat<T>::Zero(point_.size(), point_.size())};
    linear_.value.head(p) += transposed_times(*terms_, first) / static_cast<T>(rows_->size());
    linear_.jacobian.topLeftCorner(p, p) = second.size() > 0 ? mean_gram(*terms_, second) : Mat<T>(2 * gram_);
  }

  /// Where curvature has all but vanished, a part of the Gram matrix stands in for it.
  [[nodiscard]] std::optional<Vec<T>> newton_point() const {
    const Index p = design_->terms;
    for (const T damping : {T{0}, T{1e-10}, T{1e-4}}) {
      Mat<T> h = linear_.jacobian;
      h.topLeftCorner(p, p) += damping * (std::max)(h.trace() / gram_.trace(), epsilon<T>)*gram_;
      if (std::optional<Vec<T>> target = AffineVi<T>(h, linear_.value, point_, *set_).solve()) return target;
    }
    return std::nullopt;
  }

  Ending converge() {
    constexpr int refinements = 3;          // of least squares
    constexpr T smoothed_change = T{0.02};  // in bandwidths
    const bool exact = model().loss == Loss::least_squares;
    T first_size = 0;
    for (int iteration = 0; iteration < most_iterations_; ++iteration) {
      linearise();
      const std::optional<Vec<T>> target = linear_.finite() ? newton_point() : std::nullopt;
      if (!target) return Ending::failed;
      step_ = *target - point_;
      const Vec<T> moved = step_.head(design_->terms);
      const T size = std::sqrt(std::abs(moved.dot(times(gram_, moved))));
      if (iteration == 0) first_size = size;
      const T tolerance = exact            ? no_change_ * first_size
                          : bandwidth_ > 0 ? smoothed_change * bandwidth_
                                           : no_change_;
      if (size <= tolerance || (exact && iteration == refinements) ||
          !(linear_.value.dot(step_) < 0 || iteration == 0))
        return Ending::converged;

      const Vec<T> along = change(step_);
      if (separates(along)) return Ending::separated;
      const T length = exact ? T{1} : search(along);
      if (length == 0) return Ending::converged;
      point_ = length == 1 ? *target : Vec<T>(point_ + length * step_);
      eta_ += length * along;
    }
    return Ending::failed;
  }

  /// A length at which the loss is still falling or only just rising, by bisection on its slope.
  T search(const Vec<T>& along) {
    constexpr int most_trials = 200;
    constexpr T flat = T{0.3};  // of the first slope
    const auto slope_at = [&](T t) {
      T sum = 0;
      for (Index i = 0; i < along.size(); ++i)
        sum += rows_->weight(i) *
               loss_slopes(model(), eta_(i) + t * along(i), rows_->y(i), bandwidth_).first * along(i);
      evaluations_ += along.size();
      return sum / static_cast<T>(along.size()) + force_.dot(step_);
    };
    const T allowed = flat * std::abs(linear_.value.dot(step_));
    T low = 0;
    T high = 1;
    T t = 1;
    for (int trial = 0; trial < most_trials && high - low > epsilon<T> * high; ++trial) {
      const T slope = slope_at(t);
      if (slope <= allowed / 10 && (t == 1 || slope >= -allowed)) return t;
      (slope < 0 ? low : high) = t;
      t = low > 0 ? (low + high) / 2 : high / 4;
    }
    return low;
  }

  /// Whether the step moves every row towards a response that no η reaches, or not at all, and neither the
  /// set nor the penalty would ever stop it.
  [[nodiscard]] bool separates(const Vec<T>& along) const {
    constexpr T still = T{1e-7};  // of the largest move
    constexpr T far = T{1e5};     // steps
    if (is_location_loss(model().loss)) return false;
    const T rounding = still * along.cwiseAbs().maxCoeff();
    for (Index i = 0; i < along.size(); ++i)
      if ((along(i) < -rounding && rows_->y(i) > 0) ||
          (along(i) > rounding && (model().loss == Loss::poisson || rows_->y(i) < 1)))
        return false;
    const Vec<T> distant = point_ + far * step_;
    return step_.segment(design_->terms - design_->penalised, design_->penalised).norm() <=
               still * step_.norm() &&
           Vec<T>(Projector<T>(*set_).project(distant) - distant).head(design_->terms).norm() < step_.norm();
  }

  const Design<T>* design_;
  const Polyhedron<T>* set_;
  const Mat<T>* terms_;
  const Responses<T>* rows_;
  Mat<T> gram_;
  Vec<T> point_;
  Vec<T> force_;  // the part of the gradient that is constant
  Vec<T> eta_;
  Vec<T> step_;
  LinearModel<T> linear_;
  T bandwidth_ = 0;
  int most_iterations_ = 400;  // an exponential link gains about one unit of η in each
  T no_change_ = T{1e-9};      // in η, or against the first step of least squares
  std::int64_t evaluations_ = 0;
};

}  // namespace svip::detail
