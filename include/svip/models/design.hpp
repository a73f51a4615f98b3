// The variables that a regression is solved in, whatever the offsets and scales of its columns.
#pragma once

#include <svip/geometry/face.hpp>
#include <svip/models/orthogonal_terms.hpp>

namespace svip::detail {

/// The variables u are the coefficients of the terms, and then the lasso's lifted ones. Terms are the
/// columns, centred and scaled by powers of two, and made orthogonal if they are nearly dependent. The
/// response loses its offset and scale too. So coefficients = A (u + origin).
template <class T>
struct Design {
  const Regression* model;
  Index first;  // the term of column 0
  Index terms;
  Index penalised;
  Vec<T> centres;
  Vec<T> weights;  // a standardised column is (raw − centre) · weight
  Vec<T> spreads;  // the mean size of each after centring
  Mat<T> turn{};   // from those to the terms; empty if they are the same
  Vec<T> origin;
  T unit = 1;  // of the response

  /// Standardises `values`, which has a column of ones if the model has an intercept, and then the
  /// predictors.
  Design(const Regression& regression, Mat<T>& values)
      : model(&regression),
        first(regression.intercept ? 1 : 0),
        terms(values.cols()),
        penalised(regression.lasso > 0 ? terms - first : 0),
        centres(Vec<T>::Zero(terms)),
        weights(Vec<T>::Ones(terms)),
        spreads(weights),
        origin(centres) {
    const T share = 1 / static_cast<T>(values.rows());
    for (Index j = first; j < terms && values.rows() > 0; ++j) {
      auto column = values.col(j).array();
      // From the first row, so that a constant column centres to exactly zero.
      if (first == 1 && !is_bounded(0))
        column -= centres(j) = column(0) + ((column - column(0)) * share).sum();
      spreads(j) = (column.abs() * share).sum();
      if (spreads(j) > 0) column *= weights(j) = 1 / power_of_two(spreads(j));
    }
  }

  [[nodiscard]] Index dimension() const { return terms + penalised; }
  [[nodiscard]] bool is_plain() const { return turn.size() == 0 && unit == 1 && origin.isZero(0); }
  [[nodiscard]] Polyhedron<T> given() const { return model->constraints.value_or(Polyhedron<T>(terms)); }

  /// Columns with a bound or a penalty keep their own variables, unless they are nearly dependent among
  /// themselves. Returns the mean Gram matrix.
  SVIP_COLD Mat<T> orthogonalise(Mat<T>& values) {
    Mat<T> gram = mean_gram(values);
    if (is_well_conditioned(gram)) return gram;
    const auto rows = static_cast<T>(values.rows());
    OrthogonalTerms<T> orthogonal(
        values, std::sqrt(rows) * (gram.diagonal().cwiseSqrt() + centres.cwiseProduct(weights).cwiseAbs()));
    std::vector<Index> kept;
    for (Index j = 0; j < terms; ++j)
      is_bounded(j) || j >= terms - penalised ? kept.push_back(j) : orthogonal.reduce(j, true);
    for (const Index j : kept) orthogonal.reduce(j, false);
    if (!kept.empty() && penalised == 0 && values.rows() > terms &&
        !is_well_conditioned(mean_gram(columns_of(orthogonal.terms(), kept))))
      for (const Index j : kept) orthogonal.reduce(j, true);
    turn = orthogonal.turn();
    values.swap(orthogonal.terms());
    return mean_gram(values);
  }

  /// For least squares and quantiles. Ordinary responses are left as they are.
  SVIP_COLD void standardise_response(const Mat<T>& values, const Mat<T>& gram, Vec<T>& y) {
    constexpr Index looked_at = 1001;
    constexpr T large_offset = T{1e3};  // spreads
    constexpr T extreme = T{1e20};  // a spread whose squares and cubes are still far from the ends of double
    if (!is_location_loss(model->loss) || y.size() == 0) return;
    const Vec<T> some = y(Eigen::seq(0, y.size() - 1, y.size() / looked_at + 1));
    const T middle = order_statistic(some);
    T spread = order_statistic<T>((some.array() - middle).abs(), 0.75);
    if (spread == 0) spread = y.cwiseAbs().maxCoeff();
    if (spread > extreme || (spread > 0 && spread * extreme < 1)) y /= unit = power_of_two(spread);
    if (!(std::abs(middle) > large_offset * spread)) return;
    const Index free = terms - penalised;
    const Vec<T> means = values.leftCols(free).colwise().mean().transpose();
    origin.head(free) =
        times<T>(pseudo_inverse<T>(gram.topLeftCorner(free, free), std::sqrt(epsilon<T>)).inverse,
                 means * (middle / unit));
    y -= careful_product(values, origin);
  }

  /// A, with a column for each term.
  [[nodiscard]] Mat<T> to_coefficients() const {
    Mat<T> a = Mat<T>::Zero(terms, terms);
    a.row(0) = -centres.cwiseProduct(weights).transpose();
    a.diagonal() = weights;
    return unit * (turn.size() > 0 ? product(a, turn) : a);
  }

  /// The true loss over the one in these variables.
  [[nodiscard]] T loss_unit(T times = 1) const {
    return (model->loss == Loss::least_squares ? unit * times : times) * unit;
  }

  /// The gradient of the penalty in the lifted variables.
  [[nodiscard]] Vec<T> penalties() const {
    const Vec<T> own = turn.size() > 0 ? Vec<T>(weights.cwiseProduct(turn.diagonal())) : weights;
    return own.tail(penalised) * (model->loss == Loss::least_squares ? model->lasso / unit : model->lasso);
  }

  /// The bounds that become rows, after the given inequalities, since several variables make up their
  /// coefficient.
  [[nodiscard]] std::vector<Constraint> mixed_bounds(const Mat<T>& a) const {
    std::vector<Constraint> mixed;
    for (Index j = 0; j < terms; ++j) {
      if (!is_bounded(j) || (a.row(j).array() != 0).count() == 1) continue;
      if (std::isfinite(model->constraints->lower()(j))) mixed.push_back({Constraint::Kind::lower_bound, j});
      if (std::isfinite(model->constraints->upper()(j))) mixed.push_back({Constraint::Kind::upper_bound, j});
    }
    return mixed;
  }

  [[nodiscard]] Polyhedron<T> set() const {
    const Polyhedron<T> theirs = given();
    const Mat<T> a = to_coefficients();
    const Vec<T> base = times(a, origin);
    Vec<T> lower = (theirs.lower() - base).cwiseQuotient(a.diagonal());
    Vec<T> upper = (theirs.upper() - base).cwiseQuotient(a.diagonal());
    Polyhedron<T> own(terms);
    const Mat<T> inequalities = theirs.inequality_matrix();
    const Mat<T> equalities = theirs.equality_matrix();
    own.add_inequalities(product(inequalities, a),
                         Vec<T>(theirs.inequality_limits() - times(inequalities, base)));
    own.add_equalities(product(equalities, a), Vec<T>(theirs.equality_values() - times(equalities, base)));
    for (const auto& [kind, j] : mixed_bounds(a)) {
      const bool below = kind == Constraint::Kind::lower_bound;
      own.add_inequalities(
          Mat<T>((below ? -1 : 1) * a.row(j)),
          Vec<T>::Constant(1, below ? base(j) - theirs.lower()(j) : theirs.upper()(j) - base(j)));
      std::tie(lower(j), upper(j)) = std::pair(-infinity<T>, infinity<T>);
    }
    for (Index j = 0; j < terms; ++j)
      if (!is_bounded(j)) std::tie(lower(j), upper(j)) = std::pair(-infinity<T>, infinity<T>);
    return lifted(own.set_bounds(lower, upper), penalised);
  }

 private:
  static T power_of_two(T size) { return std::ldexp(T{1}, std::clamp(std::ilogb(size), -1000, 1000)); }

  [[nodiscard]] bool is_bounded(Index j) const {
    return model->constraints &&
           (std::isfinite(model->constraints->lower()(j)) || std::isfinite(model->constraints->upper()(j)));
  }
};

}  // namespace svip::detail
