// Why a regression has no answer, in terms of its columns.
#pragma once

#include <svip/models/row_sampler.hpp>

namespace svip::detail {

/// The terms whose fit runs off to infinity. Their rows are fitted so exactly that the gradient's variance
/// is far below the curvature, which it otherwise about equals. `count` is the rows behind the covariance.
template <class T>
std::vector<Index> separating_terms(const Design<T>& design, const Findings<T>& found, const Vec<T>& y,
                                    T count) {
  std::vector<Index> terms;
  const Loss loss = design.model->loss;
  if (!found.usable() || (loss != Loss::logistic && loss != Loss::poisson)) return terms;
  const Vec<T> errors = row_norms(found.candidates.front().factor);
  const T typical = loss == Loss::poisson && y.sum() > 0 ? y.sum() / static_cast<T>(y.size()) : T{1};
  for (Index j = 0; j < design.terms; ++j)
    if (const T slack = found.own_face().sensitivity(j, j);
        slack * typical > 1000 && count * errors(j) * errors(j) < (std::min)(typical, T{1}) * slack / 100)
      terms.push_back(j);
  return terms;
}

/// Names the constant and the collinear columns; empty if there are none.
template <class T>
std::string collinearity(const Design<T>& design, const Mat<T>& rows) {
  const Mat<T> terms = standardised(design, rows);
  Vec<T> lengths = row_norms(terms);
  const std::vector<std::string> names = design.names();
  const auto list = [&](auto chosen) {
    std::string all;
    for (Index j = 0; j < design.terms; ++j)
      if (chosen(j)) all += (all.empty() ? "" : ", ") + printable(names[static_cast<std::size_t>(j)]);
    return all;
  };
  const std::string constant = list([&](Index j) { return lengths(j) == 0; });
  for (T& length : lengths) length = length > 0 ? 1 / length : 0;
  const Vec<T> shares = row_norms(pseudo_inverse<T>(outer(scaled(lengths, terms)), T{1e-11}).null_space);
  const std::string linked = list([&](Index j) { return lengths(j) > 0 && shares(j) > T{1e-5}; });
  return (constant.empty()
              ? ""
              : "these columns are constant, so their coefficients are not identified: " + constant + ". ") +
         (linked.empty()
              ? ""
              : "these columns are collinear, so their coefficients are not identified: " + linked + ". ");
}

/// Fails a fit that is separated, and gives a failed one a message that names the cause. `rows` may be only
/// the first of a stream.
template <class T>
void diagnose(Findings<T>& found, const Design<T>& design, const Mat<T>& rows,
              const std::vector<Index>& separating) {
  if (found.ok() ? separating.empty()
                 : found.status != Status::unidentified && found.status != Status::no_solution &&
                       found.status != Status::not_monotone)
    return;
  const Loss loss = design.model->loss;
  if (const std::string cause = separating.empty() ? collinearity(design, rows) : ""; !cause.empty()) {
    found.mark_failed(Status::unidentified, cause + "Remove or constrain some of them.");
  } else if (loss == Loss::logistic || loss == Loss::poisson) {
    std::string which;
    for (const Index j : separating)
      if (j >= design.first)
        which += (which.empty() ? " (" : ", ") + printable(design.names()[static_cast<std::size_t>(j)]);
    found.mark_failed(
        Status::no_solution,
        text(
            "the data are separated: ",
            which.empty() ? "some combination of the terms" : "a combination of the columns" + which + ")",
            loss == Loss::logistic ? " predicts some responses perfectly"
                                   : " marks out rows whose counts are all zero",
            ", so the coefficients grow without limit. Remove columns, bound them, or add a lasso penalty."));
  }
}

}  // namespace svip::detail
