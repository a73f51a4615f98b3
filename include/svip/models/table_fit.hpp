// A regression on rows that are all in memory, with intervals for the population behind them.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/models/coefficients.hpp>
#include <svip/models/diagnosis.hpp>
#include <svip/models/jackknife.hpp>
#include <svip/models/quantile_density.hpp>
#include <svip/models/score_ends.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

inline std::string too_few_rows(Index rows, Index terms) {
  return text("too few rows: ", rows, " for ", terms,
              " coefficients. Intervals need more rows than columns; add rows, remove columns or raise the "
              "lasso penalty.");
}

/// Adds a warning if this, the largest leverage of a row, calls for one.
template <class T>
void warn_of_leverage(Findings<T>& found, T leverage) {
  constexpr T deciding = T{0.9};
  if (leverage > deciding)
    found.warnings.emplace_back(
        "a single row all but decides one direction of the fit, so the error in that direction is unknown "
        "and its intervals may be far too narrow.");
}

template <class T>
class TableFit {
 public:
  /// `terms` has the intercept's ones and the predictors. The model must outlive the fit.
  TableFit(const Regression& model, Mat<T> terms, Responses<T> rows)
      : model_(&model), terms_(std::move(terms)), rows_(std::move(rows)), design_(model, terms_), set_(1) {}

  /// With `ordered`, also warns if the rows drift.
  SVIP_COLD Findings<T> run(bool ordered) {
    found_.samples = rows_.total();
    if (rows_.total() == 0 ||
        (rows_.total() <= design_.terms && model_->lasso == 0 && !model_->constraints)) {
      found_.mark_failed(Status::too_few_samples, too_few_rows(rows_.total(), design_.terms));
    } else {
      fit(ordered);
    }
    express(design_, found_);
    return std::move(found_);
  }

 private:
  using Ending = typename TableSolver<T>::Ending;

  void fit(bool ordered) {
    dense_dimension(design_.dimension(), "a regression");
    const Mat<T> gram = design_.orthogonalise(terms_);
    if (is_location_loss(model_->loss) && rows_.offset.size() > 0) rows_.y -= std::exchange(rows_.offset, {});
    design_.standardise_response(terms_, gram, rows_.y);
    set_ = design_.set();
    TableSolver<T> solver(design_, set_, terms_, gram, rows_);
    const Ending ending = solver.solve();
    found_.estimate = solver.point();
    if (ending == Ending::converged) read(solver, ordered);
    if (ending == Ending::failed)
      found_.mark_failed(Status::no_solution,
                         "Newton's method found no solution. Check the offset and the constraints.");
    blame_collinearity(found_, design_, gram);
    if (ending == Ending::separated) mark_separated(found_, design_, solver.last_step());
    found_.oracle_calls = solver.evaluations();
  }

  [[nodiscard]] Findings<T> infer_with(const LinearModel<T>& model, const Mat<T>& covariance,
                                       FaceSearch faces) const {
    Mat<T> noise = Mat<T>::Zero(design_.dimension(), design_.terms);
    noise.topRows(design_.terms) = square_root(covariance);
    return infer<T>(model, set_,
                    {epsilon<T>, epsilon<T>, faces, noise, {}, false, rows_.total() <= design_.terms});
  }

  /// The sandwich is HC3, or as R's vcovCL with clusters, and has Student's quantiles.
  void read(const TableSolver<T>& solver, bool ordered) {
    const Index p = design_.terms;
    const auto count = static_cast<T>(rows_.total());
    const bool quantile = model_->loss == Loss::quantile;
    LinearModel<T> model = solver.linear_model();
    auto [slopes, curvatures] = solver.slopes(0);
    Densities<T> densities;
    if (quantile) {
      densities = quantile_densities(solver.residuals(), rows_, model_->quantile, solver.on_fit(), p);
      curvatures = rows_.weights.size() > 0 ? Vec<T>(densities.weights.cwiseProduct(rows_.weights))
                                            : densities.weights;
      model.jacobian.topLeftCorner(p, p) = mean_gram(terms_, curvatures);
      model.value = balanced(model);
    }
    const Sandwich<T> sandwich(terms_, rows_, std::move(slopes), std::move(curvatures));
    if (sandwich.clusters() == 1) return found_.mark_failed(Status::too_few_samples, too_few_clusters);
    Mat<T> covariance = sandwich.plain();
    model.scatter = Mat<T>::Zero(design_.dimension(), design_.dimension());
    model.scatter.topLeftCorner(p, p) = count * count * covariance;
    found_ = infer_with(model, covariance, FaceSearch::none);
    const T spare = count - static_cast<T>(found_.free - found_.null_directions.cols());
    if (spare < 1) {
      found_.null_directions = {};
      return found_.mark_failed(Status::too_few_samples, too_few_rows(rows_.total(), p));
    }
    if (!found_.usable()) return;
    const Mat<T> sensitivity = found_.own_face().sensitivity.topLeftCorner(p, p);
    T leverage = 0;
    if (sandwich.clusters() > 0) {
      covariance = sandwich.clustered() * (is_location_loss(model_->loss) ? (count - 1) / spare : T{1});
    } else if (quantile) {
      covariance *= count / spare;
    } else {
      auto corrected = sandwich.for_leverage(sensitivity);
      std::tie(covariance, leverage) = std::pair(std::move(corrected.covariance), corrected.leverage);
    }
    found_ = infer_with(model, covariance, FaceSearch::full);
    if (!found_.usable()) return;
    found_.pivot.noise_degrees =
        static_cast<double>(sandwich.clusters() > 0 ? static_cast<T>(sandwich.clusters() - 1) : spare);
    warn_of_leverage(found_, leverage);
    if (rows_.total() <= p)
      found_.warnings.emplace_back(
          "there are no more rows than coefficients, so the fit is unique only by its constraints, and "
          "intervals may be too narrow.");
    Vec<T> jackknife_errors;
    if (sandwich.clusters() > 0) {
      const ClusterJackknife<T> jackknife(sandwich, model.jacobian.topLeftCorner(p, p), sensitivity,
                                          design_.to_coefficients());
      jackknife.qualify(found_, term_names(*model_, p - design_.first));
      jackknife_errors = jackknife.errors();
    }
    const bool followed = follow_scores(solver, sandwich, model, covariance);
    if (sandwich.clusters() > 0) widen_to(jackknife_errors);
    if (quantile) warn_of_quantile(followed ? 0 : densities.ties);
    if (!ordered) return;
    model.segments = sandwich.segments(model.point, default_segments);
    IndependentNoise<T>(epsilon<T>, true).qualify(found_, model, {});
  }

  /// What the constraints balance of a quantile's gradient. The rest is left by smoothing, not by the rows.
  [[nodiscard]] Vec<T> balanced(const LinearModel<T>& model) const {
    const std::optional<Vec<T>> x = AffineVi<T>(model.jacobian, model.value, model.point, set_).solve();
    return x ? model.at(*x) : model.value;
  }

  /// A few events make the sandwich rough, and a quantile's density always is. The score test then places the
  /// ends too. Where that would take more than seconds, it serves the terms that rest on the fewest rows, and
  /// warns if others need it. Returns whether it served all.
  bool follow_scores(const TableSolver<T>& solver, const Sandwich<T>& sandwich, const LinearModel<T>& model,
                     const Mat<T>& covariance) {
    constexpr double most_work = 1e8;  // rows times terms squared, for each term served
    constexpr T few_carriers = 40;     // from which the sandwich is good to a ninth
    const Index p = design_.terms;
    const bool quantile = model_->loss == Loss::quantile;
    const bool whole = (rows_.y.array() == rows_.y.array().round()).all();
    if (model_->loss == Loss::least_squares || (!quantile && !whole)) return false;
    const auto size = static_cast<double>(design_.dimension());
    const double affordable = most_work / ((static_cast<double>(rows_.size()) + size * size) * size * size);
    const bool serves_all = quantile && affordable >= size;
    const Mat<T> a = transposed(design_.to_coefficients()) / design_.unit;
    const Mat<T> paths = product<T>(found_.own_face().sensitivity.topLeftCorner(p, p), a);
    const Vec<T> carriers = sandwich.carriers(paths, quantile);
    const Vec<T> errors = row_norms(inner<T>(a, found_.own_face().factor.topRows(p)));
    std::vector<std::pair<T, Index>> needy;
    for (Index j = 0; j < p; ++j) {
      const bool identified = found_.ok() || inner<T>(a.col(j), found_.null_directions.topRows(p)).norm() <=
                                                 a.col(j).cwiseAbs().dot(found_.null_errors.head(p));
      if ((serves_all || carriers(j) < few_carriers) && errors(j) > 0 && a.col(j).dot(paths.col(j)) > 0 &&
          identified && found_.is_measured(j))
        needy.emplace_back(carriers(j), j);
    }
    if (static_cast<double>(needy.size()) > affordable) {
      std::sort(needy.begin(), needy.end());
      const auto served = static_cast<std::size_t>(affordable);
      found_.warnings.push_back(text(
          "the fit is too large for the score test on ", needy.size() - served,
          " of the terms that rest on under ", few_carriers, " rows or events, such as ",
          printable(term_names(*model_, p - design_.first)[static_cast<std::size_t>(needy[served].second)]),
          ", so their intervals may be too narrow."));
      needy.resize(served);
    }
    if (needy.empty()) return serves_all;
    std::vector<Mat<T>> variances{covariance};
    if (!quantile && model_->weights.size() == 0)
      variances.push_back(model.jacobian.topLeftCorner(p, p) / static_cast<T>(rows_.total()));
    const ScoreEnds<T> ends(solver, std::move(variances), found_.pivot.noise_degrees);
    found_.profiles.resize(static_cast<std::size_t>(p));
    for (const auto& [few, j] : needy) {
      ScoreProfile<T>& profile = found_.profiles[static_cast<std::size_t>(j)];
      profile = ends.profile(a.col(j), paths.col(j) / a.col(j).dot(paths.col(j)), errors(j));
      profile.error *= design_.unit;
    }
    found_.check = "intervals reach to where the score test ends, if that is farther";
    return serves_all;
  }

  /// With few or unequal clusters the usual errors are too small, and those of the jackknife are not.
  void widen_to(const Vec<T>& wider) {
    const Vec<T> errors =
        row_norms(product<T>(design_.to_coefficients(), found_.own_face().factor.topRows(design_.terms)));
    found_.profiles.resize(static_cast<std::size_t>(design_.terms));
    for (Index j = 0; j < design_.terms; ++j) {
      const T ratio = wider(j) / errors(j);
      if (!(errors(j) > 0 && ratio > 1 && std::isfinite(ratio))) continue;
      ScoreProfile<T>& profile = found_.profiles[static_cast<std::size_t>(j)];
      if (profile.error == 0) profile = {errors(j), {{{1, 1}}}, {{{1, 1}}}};
      for (ScoreCurve<T>* curve : {&profile.below, &profile.above})
        for (auto& [distance, score] : curve->knots) distance = (std::max)(distance, ratio * score);
    }
  }

  void warn_of_quantile(Index ties) {
    constexpr double fewest_beyond = 10;
    const double tau = model_->quantile;
    if (ties > 0)
      found_.warnings.push_back(text(ties,
                                     " rows lie on the fitted quantile. The intervals assume a continuous "
                                     "response, and may be wrong for one with ties."));
    if (static_cast<double>(rows_.total()) * (std::min)(tau, 1 - tau) <
        fewest_beyond * static_cast<double>(design_.terms))
      found_.warnings.emplace_back(
          "there are under 10 rows beyond the quantile for each coefficient, so intervals may be too "
          "narrow.");
  }

  const Regression* model_;
  Mat<T> terms_;
  Responses<T> rows_;
  Design<T> design_;
  Polyhedron<T> set_;
  Findings<T> found_;
};

}  // namespace svip::detail
