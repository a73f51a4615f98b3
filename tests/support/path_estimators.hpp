// The estimators that need only the iterates, run as recommended.
#pragma once

#include <svip/svip.hpp>

#include "support/random_data.hpp"

namespace test {

enum class PathMethod { random_scaling, equal_batches, replications };

/// Spends `steps` samples in all, the first tenth of each run as burn-in. Replications makes five runs.
template <class O>
svip::Result<double> path_fit(PathMethod method, const O& oracle, const Set& set, double scale,
                              std::int64_t steps, std::uint64_t seed, svip::Form form = svip::Form::full) {
  svip::Rng rng(seed);
  const auto observe = [&](auto& sda, auto& estimator, std::int64_t count) {
    sda.run(count / 10, rng);
    sda.run(count - count / 10, rng, estimator);
  };
  svip::Sda sda(oracle, set, svip::MixingStep(scale));
  if (method == PathMethod::random_scaling) {
    svip::RandomScaling estimator(sda, form);
    observe(sda, estimator, steps);
    return estimator.for_average(sda);
  }
  if (method == PathMethod::equal_batches) {
    svip::EqualBatches estimator(sda, form);
    observe(sda, estimator, steps);
    return estimator.for_average(sda);
  }
  svip::Replications estimator(sda, form);
  for (int run = 0; run < 5; ++run) {
    auto fresh = sda;
    observe(fresh, estimator, steps / 5);
    estimator.end_run(fresh);
  }
  return estimator.result();
}

}  // namespace test
