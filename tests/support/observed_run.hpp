// An Sda with every estimator, as the version-1 fixture holds them.
#pragma once

#include "support/affine_problem.hpp"

namespace test {

struct ObservedRun {
  Set set;
  svip::Sda<Affine> sda;
  svip::Rng rng{7};
  svip::PlugIn<VectorXd> plug_in{sda};
  svip::BatchMeans<VectorXd> batch_means{sda};
  svip::Corrected<VectorXd> corrected{sda, set};
  svip::RandomScaling<VectorXd> scaling{sda, svip::Form::diagonal};
  svip::EqualBatches<VectorXd> batches{sda};
  svip::Replications<VectorXd> replications{sda};

  explicit ObservedRun(const Set& over = ActiveProblem().set, double scale = 0.5)
      : set(over),
        sda(shifted_identity(VectorXd::LinSpaced(set.dimension(), 3, 2)), set, svip::PowerStep(scale, 0.6)) {}

  void run(std::int64_t steps) {
    sda.run(steps, rng, plug_in, batch_means, corrected, scaling, batches, replications);
  }
  void save(const std::string& path) const {
    svip::save(path, sda, rng, plug_in, batch_means, corrected, scaling, batches, replications);
  }
  void load(const std::string& path) {
    svip::load(path, sda, rng, plug_in, batch_means, corrected, scaling, batches, replications);
  }

  /// Every estimate, then every standard error.
  [[nodiscard]] MatrixXd outcome() const {
    auto ended = replications;
    ended.end_run(sda);
    MatrixXd all = MatrixXd::Zero(set.dimension(), 12);
    Index j = 0;
    for (const auto& fit : {plug_in.for_average(sda), batch_means.for_average(sda), corrected.result(sda),
                            scaling.for_average(sda), batches.for_average(sda), ended.result()}) {
      if (fit.ok()) all.col(6 + j) = fit.standard_errors();
      all.col(j++) = fit.estimate();
    }
    return all;
  }
};

}  // namespace test
