// Regressions whose rows go through solve's stages: streams, and tables that are resampled.
#pragma once

#include <svip/automatic/run.hpp>
#include <svip/models/coefficients.hpp>
#include <svip/models/diagnosis.hpp>
#include <svip/models/row_sampler.hpp>

namespace svip::detail {

/// The intercept's ones, if there is one, and then the predictors, from rows that stand in columns.
template <class T>
Mat<T> terms_of(const Regression& model, const Mat<T>& rows) {
  Mat<T> terms = Mat<T>::Ones(rows.cols(), rows.rows() + (model.intercept ? 1 : 0));
  terms.rightCols(rows.rows()) = transposed(rows);
  return terms;
}

/// The unpenalised terms whose fit runs off to infinity, as ones. Their rows are fitted so exactly that the
/// gradient's variance is far below the curvature, which it otherwise about equals. `y` are the first
/// responses.
template <class T>
Vec<T> separating_terms(const Design<T>& design, const Findings<T>& found, const Vec<T>& y) {
  constexpr T flat = T{1e3};  // the inverse of a curvature
  constexpr T exact = 100;    // times the variance
  const Loss loss = design.model->loss;
  Vec<T> terms = Vec<T>::Zero(design.terms);
  if (!found.usable() || is_location_loss(loss) || (y.array() != y.array().round()).any()) return terms;
  const Vec<T> errors = row_norms(found.own_face().factor);
  const T typical = loss == Loss::poisson && y.sum() > 0 ? y.mean() : T{1};
  for (Index j = 0; j < design.terms - design.penalised; ++j)
    if (const T slack = found.own_face().sensitivity(j, j);
        slack * typical > flat &&
        exact * static_cast<T>(found.samples) * errors(j) * errors(j) < (std::min)(typical, T{1}) * slack)
      terms(j) = 1;
  return design.penalised > 0 && y.minCoeff() < y.maxCoeff() ? Vec<T>(0 * terms) : terms;
}

/// A term that so few of these rows inform, or so few of their events, that they cannot stand for a stream's;
/// −1 if there is none. Least squares needs no such rows, since its model is exact.
template <class T>
SVIP_COLD Index rare_term(const Regression& model, const Mat<T>& rows, const Vec<T>& y) {
  constexpr T fewest = 60;  // in effect. A group of m rows counts as 4 m, and as many events as 0.6 m
  constexpr T for_quantile = T{1.5};  // over the variance of a score: only rows near the fit show the density
  constexpr T singular = T{1e-11};
  if (model.loss == Loss::least_squares) return -1;
  Mat<T> terms = terms_of(model, rows);
  const Design<T> design(model, terms);
  const Mat<T> gram = mean_gram(terms);
  const Mat<T> influence = product(terms, pseudo_inverse(gram, singular).inverse).cwiseAbs();
  std::vector<Vec<T>> kinds{Vec<T>::Ones(y.size())};
  if (model.loss != Loss::quantile) kinds = {(y.array() > 0).template cast<T>()};
  if (model.loss == Loss::logistic) kinds.push_back((y.array() < 1).template cast<T>());
  const T needed = model.loss == Loss::quantile
                       ? fewest * for_quantile / static_cast<T>(model.quantile * (1 - model.quantile))
                       : fewest;
  for (Index j = design.terms; j-- > 0;)
    for (const Vec<T>& kind : kinds)
      if (!(std::pow(kind.dot(influence.col(j)), 2) > needed * kind.dot(influence.col(j).cwiseAbs2())))
        return j;
  return -1;
}

/// Runs solve's stages on the reader's rows. The first `rows`, one in each column, fix the design, and `held`
/// of them are held. Only `careful` designs are orthogonalised.
template <class T>
SVIP_COLD Findings<T> regress_by_stages(const Regression& model, const RowReader<T>& reader,
                                        const Options& options, const Mat<T>& rows, const Vec<T>& y,
                                        std::int64_t held, bool careful) {
  if (options.sparse) fail("a regression has no sparse path, so Options::sparse must be false");
  Mat<T> terms = terms_of(model, rows);
  Design<T> design(model, terms);
  dense_dimension(design.dimension(), "a regression");
  Mat<T> gram = mean_gram(terms);
  if (careful) {
    Design<T> turned = design;
    // Later rows may tell apart the columns that these cannot.
    if (const Mat<T> own = turned.orthogonalise(terms); own.diagonal().minCoeff() > 0) {
      std::tie(design, gram) = std::pair(turned, own);
      Vec<T> responses = y;
      design.standardise_response(terms, gram, responses);
    }
  }
  Problem<T> problem{row_source(design, reader), design.set(), Vec<T>::Zero(design.dimension())};
  problem.source.has_jacobian = model.loss != Loss::quantile;
  problem.reported = Mat<T>::Zero(design.terms, design.dimension());
  problem.reported.leftCols(design.terms) = design.to_coefficients();
  problem.reads_rows = model.target == Target::population;
  problem.fewest_held = held;
  if (!problem.reads_rows) {
    problem.table = {y.size(), model.target};
    problem.source.draw_state = DrawState::none;
  }
  problem.is_spurious = [&](const Findings<T>& found) {
    return separating_terms(design, found, y).sum() > 0;
  };
  Findings<T> found = run_automatic(problem, options, {});
  if (const Vec<T> separating = separating_terms(design, found, y); separating.sum() > 0) {
    mark_separated(found, design, separating);
  } else if (!blame_collinearity(found, design, gram) && found.status == Status::no_solution &&
             !is_location_loss(model.loss)) {
    mark_separated<T>(found, design, {});
  }
  express(design, found);
  return found;
}

/// Checkpoints of format 1 have plain designs. That shows on the held rows, so `rewind` need only go back to
/// the first of those, and returns false if it cannot.
template <class T>
Findings<T> regress_or_resume(const Regression& model, const RowReader<T>& reader, const Options& options,
                              const Mat<T>& rows, const Vec<T>& y, std::int64_t held,
                              const std::function<bool()>& rewind) {
  try {
    return regress_by_stages(model, reader, options, rows, y, held, true);
  } catch (const BadCheckpoint&) {
    if (!rewind()) throw;
  }
  return regress_by_stages(model, reader, options, rows, y, held, false);
}

}  // namespace svip::detail
