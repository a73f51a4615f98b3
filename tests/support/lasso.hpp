// The lasso on the prostate data of Stamey et al.
#pragma once

#include <filesystem>
#include <fstream>
#include <vector>

#include "support/random_data.hpp"

namespace test {

/// The lasso over (β₀, β, t), drawing rows with replacement.
struct Lasso {
  using Vector = VectorXd;
  using Sample = Index;
  MatrixXd rows;  // one column per observation: 1, then the predictors
  VectorXd response;
  double penalty;

  [[nodiscard]] Sample sample(svip::Rng& rng) const { return pick(rng, response.size()); }
  void map(const Vector& x, Sample i, Vector& out) const {
    out.head(9) = 2 * (rows.col(i).dot(x.head(9)) - response(i)) * rows.col(i);
    out.tail(8).setConstant(penalty);
  }
  void jacobian(const Vector& /*x*/, Sample i, MatrixXd& out) const {
    out.topLeftCorner(9, 9).noalias() = 2 * rows.col(i) * rows.col(i).transpose();
  }
};

/// The 67 training rows, standardised over all 97, with the penalty 0.45 if `light` and otherwise 1.49.
inline Lasso read_prostate(const std::filesystem::path& path, bool light) {
  std::ifstream file(path);
  std::string header;
  std::getline(file, header);
  MatrixXd table(11, 97);
  for (double& entry : table.reshaped()) file >> entry;
  if (!file) throw std::runtime_error("cannot read 97 tab-separated rows from " + path.string());
  table.row(0).setOnes();
  std::vector<Index> training;
  for (Index j = 1; j <= 8; ++j) {
    table.row(j).array() -= table.row(j).mean();
    table.row(j) *= std::sqrt(96) / table.row(j).norm();
  }
  for (Index i = 0; i < 97; ++i)
    if (table(10, i) == 1) training.push_back(i);
  return {table(Eigen::seqN(0, 9), training), table(9, training).transpose(), light ? 0.45 : 1.49};
}

/// (β₀, β), from scikit-learn.
inline VectorXd prostate_solution(bool light) {
  return light ? VectorXd{{2.468720, 0.534592, 0.177519, 0, 0, 0.076413, 0, 0, 0}}
               : VectorXd{{2.457287, 0.159501, 0, 0, 0, 0, 0, 0, 0}};
}

}  // namespace test
