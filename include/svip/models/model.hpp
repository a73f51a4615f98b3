// What is being fitted: the loss, the penalty and the constraints of a regression.
#pragma once

#include <optional>
#include <string>
#include <svip/core/resampling.hpp>
#include <svip/geometry/polyhedron.hpp>

namespace svip {

/// The loss of one row with response y and linear predictor η.
enum class Loss {
  least_squares,  ///< (y − η)².
  logistic,       ///< log(1 + e^η) − y η, for y in [0, 1].
  poisson,        ///< e^η − y η, for y ≥ 0.
  quantile,       ///< (y − η)(τ − 1{y < η}).
};

/// A regression: minimise the mean loss plus lasso · Σ |coefficient| over the constraints.
struct Regression {
  Loss loss = Loss::least_squares;  ///< The loss.
  double quantile = 0.5;            ///< τ, for Loss::quantile.
  bool intercept = true;            ///< Whether an unpenalised constant term comes first.
  double lasso = 0;                 ///< The penalty, on the coefficients in the columns' own units.
  std::optional<Polyhedron<double>> constraints{};  ///< On the intercept, if any, and then the coefficients.
  Target target = Target::population;               ///< What the intervals cover.
  std::vector<std::string> names{};                 ///< Of the columns, for summaries and messages.
  Eigen::VectorXd offset{};   ///< For each row, a known part of η, such as the log of an exposure.
  Eigen::VectorXd weights{};  ///< For each row, the factor of its loss. Only their ratios matter.
  std::vector<std::int64_t> clusters{};  ///< For each row, a label. Rows that share one may be correlated.
  Eigen::VectorXd counts{};              ///< For each row, the number of rows like it that it stands for.
};

namespace detail {

/// The loss's first two derivatives in η. A quantile loss with a bandwidth is smoothed over it.
template <class T>
EIGEN_STRONG_INLINE std::pair<T, T> loss_slopes(const Regression& model, T eta, T y, T bandwidth = 0) {
  if (model.loss == Loss::least_squares) return {2 * (eta - y), 2};
  if (model.loss == Loss::poisson) {
    const T mean = std::exp(eta);
    return {mean - y, mean};
  }
  if (model.loss == Loss::logistic) {
    const T odds = std::exp(-std::abs(eta));
    const T rare = odds / (1 + odds);  // the smaller of the two chances, without cancellation
    return {eta < 0 ? rare - y : 1 - y - rare, rare * (1 - rare)};
  }
  if (bandwidth == 0) return {(y <= eta ? 1 : 0) - model.quantile, 0};
  const T z = (eta - y) / bandwidth;
  const T fall = 1 / std::sqrt(1 + z * z);
  return {(1 + z * fall) / 2 - model.quantile, fall * fall * fall / (2 * bandwidth)};
}

inline void check_response(const Regression& model, double y, std::int64_t row) {
  if (!std::isfinite(y)) fail("the response must be finite, but is ", y, " in row ", row);
  if (model.loss == Loss::logistic && !(y >= 0 && y <= 1))
    fail("a logistic response must lie in [0, 1], but is ", y, " in row ", row);
  if (model.loss == Loss::poisson && y < 0)
    fail("a Poisson response must be at least 0, but is ", y, " in row ", row);
}

/// Returns the number of terms: the intercept and the columns.
inline Index check_model(const Regression& model, Index columns) {
  const Index terms = columns + (model.intercept ? 1 : 0);
  if (columns < 0 || terms < 1)
    fail("a regression needs an intercept or a column, but has ", columns, " columns");
  if (!(model.quantile > 0 && model.quantile < 1))
    fail("the quantile must lie in (0, 1), but is ", model.quantile);
  if (!(model.lasso >= 0 && std::isfinite(model.lasso)))
    fail("the lasso penalty must be finite and at least 0, but is ", model.lasso);
  if (!model.names.empty() && std::ssize(model.names) != columns)
    fail("there are ", model.names.size(), " names for ", columns, " columns");
  if (model.constraints && model.constraints->dimension() != terms)
    fail("the constraints have ", model.constraints->dimension(), " variables, but the model has ", terms,
         model.intercept ? ", the intercept first" : "");
  return terms;
}

/// For the fits that take rows one at a time.
inline const Regression& without_row_data(const Regression& model) {
  if (model.offset.size() + model.weights.size() + model.counts.size() + std::ssize(model.clusters) > 0)
    fail("an offset, weights, counts and clusters need `regress` on rows in memory, with Target::population");
  return model;
}

template <class X, class Y>
void check_table(const Regression& model, const X& x, const Y& y) {
  constexpr double most_counted = 1e15;  // which doubles still count exactly
  check_model(model, x.cols());
  require_shape(y, x.rows(), 1, "the response");
  require_finite(x, "the matrix of predictors");
  if (model.offset.size() > 0) require_finite_vector(model.offset, x.rows(), "the offset");
  if (model.weights.size() > 0) require_finite_vector(model.weights, x.rows(), "the weights");
  for (Index i = 0; i < model.weights.size(); ++i)
    if (model.weights(i) < 0) fail("a weight must be at least 0, but is ", model.weights(i), " in row ", i);
  if (model.counts.size() > 0) require_finite_vector(model.counts, x.rows(), "the counts");
  for (Index i = 0; i < model.counts.size(); ++i)
    if (model.counts(i) < 0 || model.counts(i) != std::floor(model.counts(i)))
      fail("a count must be a whole number of at least 0, but is ", model.counts(i), " in row ", i);
  if (model.counts.sum() > most_counted) fail("the counts may sum to 10^15, but sum to ", model.counts.sum());
  if (!model.clusters.empty() && std::ssize(model.clusters) != x.rows())
    fail("there are ", model.clusters.size(), " cluster labels for ", x.rows(), " rows");
  for (Index i = 0; i < y.size(); ++i) check_response(model, static_cast<double>(y(i)), i);
}

/// Whether the fit moves with the response's offset and scale.
inline bool is_location_loss(Loss loss) { return loss == Loss::least_squares || loss == Loss::quantile; }

inline std::vector<std::string> term_names(const Regression& model, Index columns) {
  std::vector<std::string> all(model.intercept ? 1 : 0, "intercept");
  for (Index j = 0; j < columns; ++j)
    all.push_back(model.names.empty() ? text("column ", j) : model.names[static_cast<std::size_t>(j)]);
  return all;
}

/// The set with a variable t_j ≥ |β_j| added for each of its last `penalised` variables.
template <class T>
Polyhedron<T> lifted(const Polyhedron<T>& set, Index penalised) {
  if (penalised == 0) return set;
  Polyhedron<T> cone = Polyhedron<T>::product({set, Polyhedron<T>(penalised)});
  for (Index j = set.dimension() - penalised; j < set.dimension(); ++j) {
    for (const T sign : {T{1}, T{-1}}) {
      // A sign constraint makes one of the two rows redundant, and the apex degenerate.
      if (sign > 0 ? set.upper()(j) <= 0 && set.lower()(j) < 0 : set.lower()(j) >= 0) continue;
      RowsOf::inequalities(cone).append(Vec<T>::Zero(1), [&](Index /*row*/, auto add) {
        add(j, sign);
        add(j + penalised, T{-1});
      });
    }
  }
  return cone;
}

}  // namespace detail
}  // namespace svip
