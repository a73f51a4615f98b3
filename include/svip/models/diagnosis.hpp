// Why a regression has no answer, in terms of its columns.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/models/design.hpp>

namespace svip::detail {

/// The names of the terms that `chosen` picks.
template <class T, class Chosen>
std::string list_terms(const Design<T>& design, Chosen chosen) {
  const std::vector<std::string> names = term_names(*design.model, design.terms - design.first);
  std::string all;
  for (Index j = 0; j < design.terms; ++j)
    if (chosen(j)) all += (all.empty() ? "" : ", ") + printable(names[static_cast<std::size_t>(j)]);
  return all;
}

/// The standardised columns that take a part in these directions of u.
template <class T>
Eigen::ArrayX<bool> columns_in(const Design<T>& design, const Mat<T>& directions, T least_part) {
  const Mat<T> own = directions.topRows(design.terms);
  const Vec<T> parts = row_norms(design.turn.size() > 0 ? product(design.turn, own) : own);
  return parts.array() > least_part * parts.maxCoeff();
}

/// Names the constant and the collinear columns, from the terms' Gram matrix; empty if there are none.
template <class T>
std::string collinearity(const Design<T>& design, const Mat<T>& gram) {
  constexpr T singular = T{1e-11};
  constexpr T least_part = T{1e-7};
  const Vec<T> units = (gram.diagonal().array() > 0).select(gram.diagonal().cwiseSqrt().cwiseInverse(), 1);
  const Mat<T> null = scaled(units, pseudo_inverse<T>(scaled(units, gram, units), singular).null_space);
  if (null.cols() == 0) return {};
  const auto involved = columns_in(design, null, least_part);
  const auto is_constant = [&](Index j) { return design.spreads(j) == 0; };
  const std::string constant = list_terms(design, [&](Index j) { return involved(j) && is_constant(j); });
  const std::string linked = list_terms(design, [&](Index j) { return involved(j) && !is_constant(j); });
  return (constant.empty()
              ? ""
              : "these columns are constant, so their coefficients are not identified: " + constant + ". ") +
         (linked.empty()
              ? ""
              : "these columns are collinear, so their coefficients are not identified: " + linked + ". ") +
         "Remove or constrain some of them.";
}

/// `direction` is one in which the loss falls for ever; it may be empty.
template <class T>
void mark_separated(Findings<T>& found, const Design<T>& design, const Vec<T>& direction) {
  constexpr T least_part = T{1e-3};
  std::string which;
  if (direction.size() > 0)
    which = list_terms(design, [&, involved = columns_in<T>(design, direction, least_part)](Index j) {
      return j >= design.first && involved(j);
    });
  found.null_directions = {};
  found.mark_failed(
      Status::no_solution,
      text("the data are separated: ",
           which.empty() ? "some combination of the terms" : "a combination of the columns (" + which + ")",
           design.model->loss == Loss::logistic ? " predicts some responses perfectly"
                                                : " marks out rows whose counts are all zero",
           ", so the coefficients grow without limit. Remove columns, bound them, or add a lasso penalty."));
}

/// Gives a fit that is not unique, or that failed, a message that names collinear columns. Returns whether
/// there are any.
template <class T>
bool blame_collinearity(Findings<T>& found, const Design<T>& design, const Mat<T>& gram) {
  if (found.status != Status::unidentified && found.status != Status::no_solution) return false;
  const std::string cause = collinearity(design, gram);
  if (!cause.empty()) found.mark_failed(Status::unidentified, cause);
  return !cause.empty();
}

}  // namespace svip::detail
