// The lasso on the prostate data of Stamey et al.
#pragma once

#include <svip/models/oracles.hpp>

#include "support/prostate.hpp"
#include "support/random_data.hpp"

namespace test {

/// The lasso over (β₀, β, t) on the training rows, with the penalty 0.45 if `light` and otherwise 1.49.
inline svip::TableOracle<double> prostate_lasso(const std::filesystem::path& path, bool light) {
  const example::Patients data = example::read_prostate(path);
  return {data.x, data.y, {.lasso = light ? 0.45 : 1.49, .target = svip::Target::exact_solution}};
}

/// (β₀, β), from scikit-learn.
inline VectorXd prostate_solution(bool light) {
  return light ? VectorXd{{2.468720, 0.534592, 0.177519, 0, 0, 0.076413, 0, 0, 0}}
               : VectorXd{{2.457287, 0.159501, 0, 0, 0, 0, 0, 0, 0}};
}

}  // namespace test
