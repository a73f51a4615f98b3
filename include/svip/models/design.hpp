// The standardised variables that a regression is solved in, and the way back to its coefficients.
#pragma once

#include <svip/inference/reduced_jacobian.hpp>
#include <svip/models/model.hpp>

namespace svip::detail {

/// The variables u are the coefficients of centred columns, scaled by powers of two so that bounds stay
/// exact, and then the lasso's lifted ones. Centring spares the normal equations most of their condition
/// number.
template <class T>
struct Design {
  const Regression* model;
  Index first;  // the term of column 0
  Index terms;
  Index penalised;
  Vec<T> centres;
  Vec<T> weights;  // a term's standardised value is (raw − centre) · weight
  T bandwidth = 0;

  /// From some rows, one in each column of `rows`.
  Design(const Regression& regression, const Mat<T>& rows)
      : model(&regression),
        first(regression.intercept ? 1 : 0),
        terms(first + rows.rows()),
        penalised(regression.lasso > 0 ? rows.rows() : 0),
        centres(Vec<T>::Zero(terms)),
        weights(Vec<T>::Ones(terms)) {
    const auto& set = regression.constraints;
    const bool centred =
        first == 1 && !(set && (std::isfinite(set->lower()(0)) || std::isfinite(set->upper()(0))));
    const auto count = static_cast<T>(rows.cols());
    for (Index j = 0; j < rows.rows() && count > 0; ++j) {
      T offset = 0;  // from the first row, so that a constant column centres to exactly zero
      for (Index i = 0; i < rows.cols(); ++i) offset += (rows(j, i) - rows(j, 0)) / count;
      const T centre = centres(first + j) = centred ? rows(j, 0) + offset : 0;
      T spread = 0;
      for (Index i = 0; i < rows.cols(); ++i) spread += std::abs(rows(j, i) - centre) / count;
      if (spread > 0) weights(first + j) = std::ldexp(T{1}, -std::clamp(std::ilogb(spread), -1000, 1000));
    }
    dense_dimension(dimension(), "a regression");
  }

  [[nodiscard]] Index dimension() const { return terms + penalised; }

  /// A, with coefficients = A u.
  [[nodiscard]] Mat<T> to_coefficients() const {
    Mat<T> a = Mat<T>::Zero(terms, dimension());
    for (Index j = 0; j < terms; ++j) {
      a(0, j) = -centres(j) * weights(j);
      a(j, j) = weights(j);
    }
    return a;
  }

  [[nodiscard]] Polyhedron<T> set() const {
    const Polyhedron<T> given = model->constraints.value_or(Polyhedron<T>(terms));
    const Mat<T> a = to_coefficients().leftCols(terms);
    auto own = Polyhedron<T>::box(Vec<T>(given.lower().cwiseQuotient(weights)),
                                  Vec<T>(given.upper().cwiseQuotient(weights)));
    own.add_inequalities(product(given.inequality_matrix(), a), given.inequality_limits());
    own.add_equalities(product(given.equality_matrix(), a), given.equality_values());
    return lifted(own, penalised);
  }

  [[nodiscard]] std::vector<std::string> names() const {
    std::vector<std::string> all(static_cast<std::size_t>(first), "intercept");
    for (Index j = 0; j < terms - first; ++j)
      all.push_back(model->names.empty() ? text("column ", j) : model->names[static_cast<std::size_t>(j)]);
    return all;
  }

  /// Rewrites findings about u as findings about the coefficients, without the lifted variables and their
  /// rows.
  void express(Findings<T>& found) const {
    const Mat<T> a = to_coefficients();
    const Polyhedron<T> given = model->constraints.value_or(Polyhedron<T>(terms));
    const auto coefficients = [&](const Vec<T>& u) -> Vec<T> {
      return u.size() == 0 ? Vec<T>::Zero(terms) : times(a, u);
    };
    found.names = names();
    found.estimate = coefficients(found.estimate);
    found.lower = given.lower();
    found.upper = given.upper();
    for (Candidate<T>& face : found.candidates) {
      face.estimate = coefficients(face.estimate);
      face.factor = product(a, face.factor);
      if (face.batches.size() > 0) face.batches = product(a, face.batches);
    }
    const std::vector<Span<T>> spans = std::exchange(found.spans, {});
    for (Index j = 0; j < terms && !spans.empty(); ++j)
      found.spans.push_back(combined<T>(spans, a.row(j).transpose()));
    for (Ray<T>& ray : found.rays) ray.direction = times(a, ray.direction);
    keep_given_constraints(found, given.inequality_limits().size());
    if (found.null_directions.size() > 0) {
      found.null_directions = product(a, found.null_directions);
      found.null_errors = magnitudes(a, found.null_errors);
    }
    if (found.largest_value)
      found.largest_value = [a, inner = found.largest_value](const Vec<T>& c, T width) {
        return inner(transposed_times(a, c), width);
      };
    if (!found.region_statistic) return;
    found.region_statistic = [make = found.region_statistic, c = centres, w = weights, lifts = penalised] {
      RegionStatistic<T> statistic = make();
      statistic.at = [inner = statistic.at, c, w, lifts](const Vec<T>& x) {
        Vec<T> u(x.size() + lifts);
        for (Index j = 0; j < x.size(); ++j) u(j) = x(j) / w(j);
        u(0) += c.dot(x);
        for (Index j = x.size(); j < u.size(); ++j) u(j) = std::abs(u(j - lifts));
        return inner(u);
      };
      return statistic;
    };
  }

 private:
  void keep_given_constraints(Findings<T>& found, Index inequalities) const {
    Index kept = 0;
    for (Index i = 0; i < std::ssize(found.constraints); ++i) {
      const auto entry = found.constraints[static_cast<std::size_t>(i)];
      const auto [kind, index] = entry.first;
      if (kind == Constraint::Kind::inequality && index >= inequalities) continue;
      const bool is_row = kind == Constraint::Kind::inequality || kind == Constraint::Kind::equality;
      for (Candidate<T>& face : found.candidates) {
        face.multipliers(kept) = face.multipliers(i) / (is_row ? T{1} : weights(index));
        face.multiplier_errors(kept) = face.multiplier_errors(i) / (is_row ? T{1} : weights(index));
      }
      found.constraints[static_cast<std::size_t>(kept++)] = entry;
    }
    found.constraints.erase(found.constraints.begin() + kept, found.constraints.end());
  }
};

}  // namespace svip::detail
