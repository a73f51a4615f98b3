// The prostate data of Stamey et al. (1989), prepared as in The Elements of Statistical Learning.
#pragma once

#include "selection.hpp"

namespace example {

struct Patients {
  Eigen::MatrixXd x;
  Eigen::VectorXd y;
  std::vector<std::string> names;
  std::string note{};  // on rows that were left out
};

/// The training rows, with the predictors standardised over all rows.
inline Patients read_prostate(const std::filesystem::path& path) {
  std::vector<std::string> names{"lcavol", "lweight", "age",   "lbph", "svi",
                                 "lcp",    "gleason", "pgg45", "lpsa", "train"};
  Selection all = select(read_table(path), names);
  names.resize(8);
  for (Eigen::Index j = 0; const std::string& name : names) {
    auto column = all.values.col(j++).array();
    if (column.size() == 0 || column.minCoeff() == column.maxCoeff())
      refuse("column ", name, " does not vary, so it cannot be standardised");
    column -= column.mean();
    column /= std::sqrt(column.square().sum() / static_cast<double>(column.size() - 1));
  }
  Eigen::Index kept = 0;
  for (Eigen::Index i = 0; const std::size_t line : all.lines) {
    const double train = all.values(i, 9);
    if (train != 0 && train != 1)
      refuse("line ", line, ", column \"train\": ", train, " is neither true nor false");
    if (train == 1) all.values.row(kept++) = all.values.row(i);
    ++i;
  }
  return {all.values.topLeftCorner(kept, 8), all.values.col(8).head(kept), names, dropped_note(all)};
}

}  // namespace example
