// A regression on rows that are all in memory, with intervals for the population behind them.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/models/coefficients.hpp>
#include <svip/models/diagnosis.hpp>
#include <svip/models/quantile_density.hpp>
#include <svip/models/sandwich.hpp>
#include <svip/models/score_ends.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

inline std::string too_few_rows(Index rows, Index terms) {
  return text("too few rows: ", rows, " for ", terms,
              " coefficients. Intervals need more rows than columns; add rows, remove columns or raise the "
              "lasso penalty.");
}

inline constexpr const char* too_few_clusters = "clustered standard errors need at least two clusters.";

template <class T>
class TableFit {
 public:
  /// `terms` has the intercept's ones and the predictors. The model must outlive the fit.
  TableFit(const Regression& model, Mat<T> terms, Responses<T> rows)
      : model_(&model), terms_(std::move(terms)), rows_(std::move(rows)), design_(model, terms_), set_(1) {}

  /// With `ordered`, also warns if the rows drift.
  SVIP_COLD Findings<T> run(bool ordered) {
    found_.samples = rows_.size();
    if (rows_.size() == 0 || (rows_.size() <= design_.terms && model_->lasso == 0 && !model_->constraints)) {
      found_.mark_failed(Status::too_few_samples, too_few_rows(rows_.size(), design_.terms));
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
                    {epsilon<T>, epsilon<T>, faces, noise, {}, false, rows_.size() <= design_.terms});
  }

  /// The sandwich is HC3, or as R's vcovCL with clusters, and has Student's quantiles.
  void read(const TableSolver<T>& solver, bool ordered) {
    constexpr T deciding_leverage = T{0.9};
    const Index p = design_.terms;
    const auto count = static_cast<T>(rows_.size());
    const bool quantile = model_->loss == Loss::quantile;
    LinearModel<T> model = solver.linear_model();
    auto [slopes, curvatures] = solver.slopes(0);
    Densities<T> densities;
    if (quantile) {
      densities = quantile_densities(solver.residuals(), model_->quantile, solver.on_fit(), p);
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
      return found_.mark_failed(Status::too_few_samples, too_few_rows(rows_.size(), p));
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
    if (leverage > deciding_leverage)
      found_.warnings.emplace_back(
          "a single row all but decides one direction of the fit, so the error in that direction is unknown "
          "and its intervals may be far too narrow.");
    if (rows_.size() <= p)
      found_.warnings.emplace_back(
          "there are no more rows than coefficients, so the fit is unique only by its constraints, and "
          "intervals may be too narrow.");
    const bool followed = follow_scores(solver, sandwich, model, covariance);
    if (sandwich.clusters() > 0) widen_to_jackknife(sandwich, sensitivity);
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

  /// A quantile's density is always rough, and a few events make the sandwich so. The score test then places
  /// the ends too, unless that would take more than seconds. Returns whether it did.
  bool follow_scores(const TableSolver<T>& solver, const Sandwich<T>& sandwich, const LinearModel<T>& model,
                     const Mat<T>& covariance) {
    constexpr double most_work = 1e8;  // rows times terms cubed
    constexpr T few_carriers = 40;     // from which the sandwich is good to a ninth
    const Index p = design_.terms;
    const bool counts = model_->loss != Loss::quantile;
    const bool whole = (rows_.y.array() == rows_.y.array().round()).all();
    const auto size = static_cast<double>(design_.dimension());
    if (model_->loss == Loss::least_squares || (counts && !whole) ||
        (static_cast<double>(rows_.size()) + size * size) * size * size * size > most_work)
      return false;
    const Mat<T> a = transposed(design_.to_coefficients()) / design_.unit;
    const Mat<T> h = model.jacobian.topLeftCorner(p, p);
    std::vector<Mat<T>> variances{covariance};
    if (counts && rows_.weights.size() == 0) variances.push_back(h / static_cast<T>(rows_.size()));
    const ScoreEnds<T> ends(solver, std::move(variances), found_.pivot.noise_degrees);
    const Mat<T> paths = product<T>(found_.own_face().sensitivity.topLeftCorner(p, p), a);
    const Vec<T> carriers = counts ? sandwich.carriers(paths) : Vec<T>(Vec<T>::Zero(p));
    const Vec<T> errors = row_norms(inner<T>(a, found_.own_face().factor.topRows(p)));
    for (Index j = 0; j < p; ++j) {
      const T own = a.col(j).dot(paths.col(j));
      const bool identified = found_.ok() || inner<T>(a.col(j), found_.null_directions.topRows(p)).norm() <=
                                                 a.col(j).cwiseAbs().dot(found_.null_errors.head(p));
      if (!(carriers(j) < few_carriers && errors(j) > 0 && own > 0 && identified)) continue;
      found_.profiles.resize(static_cast<std::size_t>(p));
      found_.profiles[static_cast<std::size_t>(j)] = ends.profile(a.col(j), paths.col(j) / own, errors(j));
      found_.profiles[static_cast<std::size_t>(j)].error *= design_.unit;
    }
    if (!found_.profiles.empty())
      found_.check = "intervals reach to where the score test ends, if that is farther";
    return true;
  }

  /// With few or unequal clusters the usual errors are too small, and those of the jackknife are not.
  void widen_to_jackknife(const Sandwich<T>& sandwich, const Mat<T>& sensitivity) {
    constexpr double most_work = 2e9;  // clusters times terms cubed
    constexpr Index few_clusters = 10;
    const Index p = design_.terms;
    if (sandwich.clusters() < few_clusters)
      found_.warnings.push_back(
          text("there are only ", sandwich.clusters(), " clusters, so intervals may be too narrow."));
    if (model_->loss == Loss::quantile ||
        static_cast<double>(sandwich.clusters()) * std::pow(static_cast<double>(p), 3) > most_work)
      return;
    const Mat<T> a = design_.to_coefficients();
    const Vec<T> errors = row_norms(product<T>(a, found_.own_face().factor.topRows(p)));
    const Vec<T> wider = sandwich.jackknife_errors(sensitivity, a);
    found_.profiles.resize(static_cast<std::size_t>(p));
    for (Index j = 0; ScoreProfile<T> & profile : found_.profiles) {
      const T ratio = wider(j) / errors(j);
      if (profile.error == 0 && errors(j) > 0 && ratio > 1 && std::isfinite(ratio))
        profile = {errors(j), {{{ratio, 1}}}, {{{ratio, 1}}}};
      ++j;
    }
  }

  void warn_of_quantile(Index ties) {
    constexpr double fewest_beyond = 10;
    const double tau = model_->quantile;
    if (ties > 0)
      found_.warnings.push_back(text(ties,
                                     " rows lie on the fitted quantile. The intervals assume a continuous "
                                     "response, and may be wrong for one with ties."));
    if (static_cast<double>(rows_.size()) * (std::min)(tau, 1 - tau) <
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
