// Regressions as oracles, for composing with Sda and for solve.
#pragma once

#include <memory>
#include <svip/core/random.hpp>
#include <svip/models/model.hpp>
#include <svip/solver/jacobian_terms.hpp>

namespace svip {

/// The gradient of a Regression on one row, for rows that the caller streams to Sda::feed. Its variables are
/// the intercept, the coefficients and, with a lasso penalty, a bound t_j ≥ |β_j| for each coefficient.
template <std::floating_point T = double>
class RowOracle {
 public:
  using Vector = Eigen::VectorX<T>;  ///< The type of a point.

  /// One row of data.
  struct Sample {
    Vector features;  ///< Without the intercept.
    T response = 0;   ///< y.
  };

  /// For rows of `columns` features.
  RowOracle(Index columns, Regression model)
      : model_(std::move(model)),
        terms_(detail::check_model(detail::without_row_data(model_), columns)),
        columns_(columns),
        row_(Vector::Zero(terms_ + penalised())) {
    row_(0) = 1;
  }

  /// The set to solve over: the model's constraints, and the lasso's cone.
  [[nodiscard]] Polyhedron<double> set() const {
    return detail::lifted(model_.constraints.value_or(Polyhedron<double>(terms_)), penalised());
  }

  /// The gradient of the row's loss and of the penalty.
  void map(const Vector& x, const Sample& s, Vector& out) {
    out = slopes(x, s).first * row_;
    out.tail(penalised()).setConstant(static_cast<T>(model_.lasso));
  }

  /// Its Jacobian, which has rank one; zero for a quantile.
  void add_jacobian(const Vector& x, const Sample& s, JacobianTerms<T>& terms) {
    const T curvature = slopes(x, s).second;
    terms.add_outer(row_, row_, curvature);
  }

 private:
  [[nodiscard]] Index penalised() const { return model_.lasso > 0 ? columns_ : 0; }

  /// Also leaves the row, with its intercept, in row_.
  std::pair<T, T> slopes(const Vector& x, const Sample& s) {
    detail::require_shape(x, row_.size(), 1, "a point of this regression (see its set())");
    detail::require_shape(s.features, columns_, 1, "a row's features");
    row_.segment(terms_ - columns_, columns_) = s.features;
    const auto [slope, curvature] = detail::loss_slopes<detail::Wide<T>>(model_, row_.dot(x), s.response);
    return {static_cast<T>(slope), static_cast<T>(curvature)};
  }

  Regression model_;
  Index terms_;
  Index columns_;
  Vector row_;
};

/// A RowOracle that draws its rows from a table, with replacement. Its copies share one copy of the table.
/// solve gives intervals for the model's Target, and the observers of Sda for the exact solution.
template <std::floating_point T = double>
class TableOracle : public RowOracle<T> {
 public:
  /// One row of `x` for each entry of `y`.
  template <DenseExpression X, DenseExpression Y>
  TableOracle(const X& x, const Y& y, const Regression& model)
      : RowOracle<T>(x.cols(), model), target_(model.target) {
    const detail::Mat<T> rows = x.template cast<T>();
    const detail::Mat<T> responses = y.template cast<T>();
    detail::check_table(model, rows, responses);
    if (rows.rows() == 0) detail::fail("a table needs at least one row");
    std::vector<Row> table;
    for (Index i = 0; i < rows.rows(); ++i) table.push_back({rows.row(i).transpose(), responses(i)});
    table_ = std::make_shared<const std::vector<Row>>(std::move(table));
  }

  /// Draws a row.
  void sample(Rng& rng, typename RowOracle<T>::Sample& out) const { out = (*table_)[rng() % table_->size()]; }

  /// The size of the table, and what intervals should mean.
  [[nodiscard]] Resampling resampling() const { return {std::ssize(*table_), target_}; }

 private:
  using Row = typename RowOracle<T>::Sample;

  std::shared_ptr<const std::vector<Row>> table_;
  Target target_;
};

}  // namespace svip
