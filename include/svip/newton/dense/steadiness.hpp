// Whether F stays as it is over the moves that a stage makes.
#pragma once

#include <svip/newton/dense/slopes.hpp>
#include <svip/newton/dense/trust_region.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

struct Steadiness {
  bool slope = true;
  bool noise = true;
};

/// Whether F keeps its slope and its noise over a typical move of the stage, to either side.
template <class T>
SVIP_COLD Steadiness steadiness(DenseRun<T>& run, Slopes<T>& source, TrustRegionProjector<T> projector) {
  constexpr std::int64_t samples = 32;  // a bend shows on each of them
  constexpr T most_bend = T{0.05};      // of a standard error
  constexpr T most_growth = T{0.08};    // of the noise: above what so few samples show by chance
  const LinearModel<T>& model = run.state.models.all;
  const Index n = run.dimension();
  const Vec<T> errors = model.errors();
  const Vec<T> rounding = solver_rounding(run.precision()) * model.terms();
  const Mat<T> slopes = source.slopes(model, samples);
  Steadiness steady;
  Rng signs(0);
  const Vec<T> force = random_deviation<T>(scaled<T>(errors, Mat<T>::Identity(n, n)), signs);
  for (const T sign : {T{-1}, T{1}}) {
    const Vec<T> x = projector.project(sign * force - model.value);
    const Probe<T> seen = probe<T>(run.batch, model.point, model.value, x, {}, samples);
    const Vec<T> predicted = times<T>(slopes, x - model.point);
    for (Index j = 0; j < n; ++j) {
      if (errors(j) == 0) continue;
      const T noise = std::sqrt(seen.variance_before(j));
      if (!(std::abs(seen.change(j) - predicted(j)) <= most_bend * errors(j) + rounding(j)))
        steady.slope = false;
      if (!(std::abs(std::sqrt(seen.variance_after(j)) - noise) <= most_growth * noise + rounding(j)))
        steady.noise = false;
    }
  }
  return steady;
}

}  // namespace svip::detail
