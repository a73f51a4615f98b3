// A lasso with too many columns to list its plausible supports.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/models/lasso_descent.hpp>
#include <svip/models/table_fit.hpp>

namespace svip::detail {

/// Up to so many columns, a list of faces takes a tenth of a second.
inline constexpr Index few_lasso_columns = 20;

inline bool is_wide_lasso(const Regression& model, Index columns) {
  return model.lasso > 0 && columns > few_lasso_columns && !model.constraints && model.loss != Loss::quantile;
}

/// Each coefficient's interval is the set that its own score accepts, with the others following on the
/// support. Its standard error is the larger of that, and of the one with the columns that may enter too.
template <class T>
class WideLasso {
 public:
  /// As for TableFit.
  WideLasso(const Regression& model, Mat<T> terms, Responses<T> rows)
      : model_(&model),
        terms_(std::move(terms)),
        rows_(std::move(rows)),
        design_(model, terms_),
        clusters_(std::ssize(group_rows(rows_.clusters))) {}

  SVIP_COLD Findings<T> run() {
    const Index p = design_.terms;
    found_.samples = rows_.total();
    found_.names.variables = term_names(*model_, p - design_.first);
    found_.estimate = Vec<T>::Zero(p);
    if (rows_.total() < 2 || clusters_ == 1) {
      found_.mark_failed(Status::too_few_samples,
                         clusters_ == 1 ? too_few_clusters : too_few_rows(rows_.total(), p));
      return std::move(found_);
    }
    if (model_->loss == Loss::least_squares && rows_.offset.size() > 0)
      rows_.y -= std::exchange(rows_.offset, {});
    design_.standardise_response(terms_, Mat<T>::Ones(1, 1), rows_.y);
    penalties_ = Vec<T>::Zero(p);
    penalties_.tail(design_.penalised) = design_.penalties();
    LassoDescent<T> solver(*model_, terms_, rows_, penalties_);
    const bool solved = solver.solve();
    found_.oracle_calls = solver.evaluations();
    found_.estimate = coefficients(solver.point() + design_.origin);
    if (solved) read(solver);
    if (!solved && model_->loss != Loss::least_squares) mark_separated<T>(found_, design_, {});
    if (!solved && model_->loss == Loss::least_squares)
      found_.mark_failed(Status::no_solution, "the lasso did not converge. Raise its penalty.");
    return std::move(found_);
  }

 private:
  /// The fit on some columns.
  struct Support {
    std::vector<Index> columns;
    Mat<T> terms;
    Mat<T> moves;  // terms · H⁻¹
    Mat<T> null;
    Vec<T> slopes;     // with the correction for leverage
    Mat<T> influence;  // of each row or cluster on each coefficient, with a row for each term
    Mat<T> h{};
    Mat<T> inverse{};
    T leverage = 0;  // the largest
  };

  /// A times these columns, without forming A.
  [[nodiscard]] Mat<T> coefficients(const Mat<T>& u) const {
    Mat<T> x = design_.unit * scaled(design_.weights, u);
    if (design_.first == 1) x.row(0) -= transposed_times(x, design_.centres).transpose();
    return x;
  }

  /// Of the rows, or of the clusters, in the means of these columns times the slopes.
  [[nodiscard]] Mat<T> parts(const Mat<T>& columns, const Vec<T>& slopes) const {
    return Sandwich<T>(columns, rows_, slopes, {}).parts();
  }

  /// Without `slopes`, it corrects the solver's for its own leverages.
  [[nodiscard]] Support fit_on(std::vector<Index> columns, const LassoDescent<T>& solver,
                               const Vec<T>& slopes = {}) const {
    constexpr T singular = T{1e-10};
    Support fit{std::move(columns), {}, {}, {}, slopes, {}};
    fit.terms = columns_of(terms_, fit.columns);
    const Mat<T>& h = fit.h = mean_gram(fit.terms, solver.curvatures());
    const Vec<T> units = h.diagonal().cwiseSqrt().cwiseInverse();
    const Mat<T> balanced = scaled(units, h, units);
    const PseudoInverse<T> inverse = is_well_conditioned(balanced)
                                         ? PseudoInverse<T>{inverted(balanced), Mat<T>(h.rows(), 0)}
                                         : pseudo_inverse(balanced, singular);
    fit.inverse = scaled(units, inverse.inverse, units);
    fit.moves = product(fit.terms, fit.inverse);
    fit.null = spread_out(fit, scaled(units, inverse.null_space));
    if (slopes.size() == 0) {
      const Vec<T> leverages =
          Sandwich<T>(fit.terms, rows_, solver.slopes(), solver.curvatures()).leverages(0, fit.moves);
      fit.leverage = leverages.maxCoeff();
      fit.slopes = solver.slopes().cwiseProduct(Sandwich<T>::inflations(leverages));
    }
    fit.influence = coefficients(spread_out(fit, transposed(parts(fit.moves, fit.slopes))));
    return fit;
  }

  [[nodiscard]] Mat<T> spread_out(const Support& fit, const Mat<T>& rows) const {
    Mat<T> all = Mat<T>::Zero(design_.terms, rows.cols());
    for (Index b = 0; b < rows.cols(); ++b)
      for (Index k = 0; const Index j : fit.columns) all(j, b) = rows(k++, b);
    return all;
  }

  void read(const LassoDescent<T>& solver) {
    constexpr T dependent = T{1e-9};  // of a column's own curvature
    constexpr T tied = T{1e-7};       // of its penalty
    const Index p = design_.terms;
    const auto count = static_cast<T>(rows_.size());
    std::vector<Index> chosen;
    for (Index j = 0; j < p; ++j)
      if (solver.point()(j) != 0 || j < design_.first) chosen.push_back(j);
    const Support own = fit_on(chosen, solver);
    found_.free = std::ssize(chosen) - own.null.cols();
    if (found_.free >= rows_.total())
      return found_.mark_failed(Status::too_few_samples, too_few_rows(rows_.total(), p));
    found_.pivot.noise_degrees =
        static_cast<double>(clusters_ == 0 ? rows_.total() - found_.free : clusters_ - 1);

    for (std::size_t i = 0; i < span_scores.size(); ++i)
      critical_[i] =
          static_cast<T>(std::sqrt(found_.pivot.quantile(std::erf(span_scores[i] / std::sqrt(2.0)), 1)));

    // What the support leaves of each column gives its curvature and its score's error, were it to enter.
    const Mat<T> shares = inner<T>(scaled<T>(solver.curvatures() / count, own.moves), terms_);
    const Mat<T> rests = terms_ - product(own.terms, shares);
    const Vec<T> curvatures = transposed_times<T>(rests.cwiseAbs2(), solver.curvatures()) / count;
    const Vec<T> whole = transposed_times<T>(terms_.cwiseAbs2(), solver.curvatures()) / count;
    const Vec<T> score_errors = parts(rests, own.slopes).colwise().norm().transpose();
    Mat<T> null = own.null;
    std::vector<std::pair<T, Index>> waiting;
    for (Index j = design_.first; j < p; ++j) {
      if (solver.point()(j) != 0 || whole(j) == 0) continue;
      const T slack = penalties_(j) - std::abs(solver.gradient()(j));
      if (curvatures(j) > dependent * whole(j)) {
        if (slack < uncertain_z * score_errors(j)) waiting.emplace_back(slack / score_errors(j), j);
      } else if (slack < tied * penalties_(j)) {
        append_column<T>(null, Vec<T>::Unit(p, j) - spread_out(own, shares.col(j)));
      }
    }
    // More would leave the rows too little to show the noise, and hardly all enter at once.
    std::sort(waiting.begin(), waiting.end());
    waiting.resize((std::min)(waiting.size(),
                              static_cast<std::size_t>((std::min)((rows_.total() - found_.free) / 4,
                                                                  2 * found_.free + few_lasso_columns))));
    for (const auto& [z, j] : waiting) chosen.push_back(j);
    Vec<T> errors =
        row_norms(own.influence).cwiseMax(row_norms(fit_on(chosen, solver, own.slopes).influence));
    if (clusters_ == 0) {
      warn_of_leverage(found_, own.leverage);
    } else {
      const ClusterJackknife<T> jackknife(
          Sandwich<T>(own.terms, rows_, solver.slopes(), solver.curvatures()), own.h, own.inverse,
          coefficients(spread_out(own, Mat<T>::Identity(own.h.rows(), own.h.rows()))));
      jackknife.qualify(found_, found_.names.variables);
      errors = errors.cwiseMax(jackknife.errors());
    }
    const Vec<T> softness = row_softness(own, solver);
    for (Index j = 0; j < p; ++j) {
      const T size = design_.unit * design_.weights(j);
      if (solver.point()(j) != 0 || j < design_.first) {
        found_.spans.push_back(
            span_of(found_.estimate(j), found_.estimate(j), errors(j), penalties_(j) * softness(j) * size));
      } else if (curvatures(j) > dependent * whole(j)) {
        const T free = -solver.gradient()(j) / curvatures(j) * size;
        const T shrinkage = penalties_(j) / curvatures(j) * size;
        found_.spans.push_back(
            span_of(0, free, (std::max)(errors(j), score_errors(j) / curvatures(j) * size), shrinkage));
      } else {
        found_.spans.emplace_back();
      }
    }
    record(own, null);
  }

  /// The diagonal of H⁻¹ on the support.
  [[nodiscard]] Vec<T> row_softness(const Support& fit, const LassoDescent<T>& solver) const {
    return spread_out(
        fit, transposed_times<T>(fit.moves.cwiseAbs2(), solver.curvatures()) / static_cast<T>(rows_.size()));
  }

  /// The estimate is its unpenalised value, shrunk towards zero, so the ends of that one's interval are too.
  /// For an estimate that is not zero, `free` is the estimate itself.
  [[nodiscard]] Span<T> span_of(T estimate, T free, T error, T shrinkage) const {
    const auto shrunk = [&](T value) {
      return std::copysign((std::max)(std::abs(value) - shrinkage, T{0}), value);
    };
    if (estimate != 0) free += std::copysign(shrinkage, estimate);
    Span<T> span;
    for (std::size_t i = 0; i < span_scores.size(); ++i) {
      const T reach = error * critical_[i];
      span.below.distances[i] = (std::max)(estimate - shrunk(free - reach), T{0});
      span.above.distances[i] = (std::max)(shrunk(free + reach) - estimate, T{0});
    }
    return span;
  }

  void record(const Support& own, const Mat<T>& null) {
    const Mat<T> rows = transposed(columns_of(transposed(own.influence), own.columns));
    const Vec<T> errors = row_norms(rows);
    const Vec<T> units = (errors.array() > 0).select(errors.cwiseInverse(), 0);
    found_.candidates.push_back(
        {found_.estimate, spread_out(own, scaled(errors, square_root(outer(scaled(units, rows)))))});
    found_.rest_on_spans();
    if (rows_.total() < samples_per_direction * found_.free)
      found_.warnings.push_back(few_samples_warning(found_.free));
    if (null.cols() == 0) return;
    constexpr T null_error = T{1e-6};
    found_.null_directions = coefficients(null);
    found_.null_errors = null_error * design_.unit * design_.weights;
    if (design_.first == 1) found_.null_errors(0) += found_.null_errors.dot(design_.centres.cwiseAbs());
    found_.mark_failed(Status::unidentified,
                       describe_null_directions(found_, found_.null_directions, found_.null_errors));
  }

  const Regression* model_;
  Mat<T> terms_;
  Responses<T> rows_;
  Design<T> design_;
  Index clusters_;
  Vec<T> penalties_;
  Findings<T> found_;
  std::array<T, span_scores.size()> critical_{};
};

}  // namespace svip::detail
