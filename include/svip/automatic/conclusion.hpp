// From the model of a run of solve to its findings.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/batch_noise.hpp>
#include <svip/jacobian/mean_steps.hpp>

namespace svip::detail {

/// Adds the error of the table itself to that of drawing from it. Returns the degrees of freedom.
template <class T>
double add_population_noise(const LinearModel<T>& model, const Polyhedron<T>& set, std::int64_t rows,
                            InferenceSettings<T>& reading) {
  const std::int64_t spare =
      rows - infer<T>(model, set, {reading.precision, reading.jacobian_error, false}).free;
  const auto k = static_cast<T>(model.count);
  if (spare > 0)
    reading.noise = square_root<T>(model.scatter * ((1 / k + 1 / static_cast<T>(spare)) / (k - 1)));
  return static_cast<double>((std::min)(spare, model.count - 1));
}

/// Warns if the batch means of F contradict what the options assume about the samples.
template <class T>
void check_dependence(Findings<T>& found, const LinearModel<T>& model, const InferenceSettings<T>& reading,
                      bool dependent, bool reads_data) {
  if (dependent) {
    const T length = static_cast<T>(model.count) / static_cast<T>(reading.noise.cols());
    if (const T memory = variance_inflation(model, found, reading.noise, reading.precision);
        3 * memory > length)
      found.warnings.push_back(text("the samples stay correlated for about ", std::llround(memory),
                                    " steps or more, and a batch has only ", std::llround(length),
                                    ", so intervals may be too narrow. Take more samples."));
  } else if (const T inflation = plain_inflation(model, found, reading.precision); inflation > 0) {
    found.warnings.push_back(
        text(reads_data ? "the rows drift or look sorted" : "the samples are correlated, or drift",
             ": their batch means vary ", std::round(10 * inflation) / 10,
             " times as much as those of independent ones, so intervals may be too narrow. ",
             reads_data ? "Shuffle them, fit them in memory, or set" : "Set", " Options::dependent."));
  }
}

/// Warns if the steps in f account for a fifth of some coordinate's variance.
template <class T>
void check_grain(Findings<T>& found, const Mat<T>& misfit) {
  const Vec<T> parts = row_norms(product(found.sensitivity, misfit));
  const Vec<T> errors = row_norms(found.candidates.front().factor);
  bool matters = false;
  for (Index j = 0; j < parts.size(); ++j)
    matters = matters || (errors(j) > 0 && parts(j) > T{0.45} * errors(j));
  if (matters)
    found.warnings.emplace_back(
        "many samples jump at one point, as with whole-number data, so the mean of F has steps. Intervals "
        "are widened by up to two steps, which more samples will not remove.");
}

/// Warns if F bends enough within two standard errors to move an interval's end by a quarter of that. Second
/// differences do not carry the noise of the Jacobian, so a few of the held samples rule most runs out.
template <class T>
[[gnu::cold]] void check_curvature(Findings<T>& found, const LinearModel<T>& model, const Polyhedron<T>& set,
                                   HeldBatch<T>& batch, T precision) {
  const Mat<T>& factor = found.candidates.front().factor;
  const Vec<T> errors = row_norms(factor);
  const Vec<T> rounding = magnitudes(found.sensitivity, model.terms());
  const Vec<T> scale = natural_scale(model.jacobian, set);
  Rng signs(0);
  Vec<T> mix(factor.cols());
  bool bends = false;
  for (int trial = 0; trial < 2 && !bends && errors.norm() > 0; ++trial) {
    for (T& entry : mix) entry = signs() % 2 == 0 ? 2 : -2;
    const Vec<T> step = times(factor, mix);
    const Vec<T> high = nearest_point<T>(set, scale, found.estimate + step);
    const Vec<T> low = nearest_point<T>(set, scale, found.estimate - step);
    const Vec<T> middle = midpoint(high, low);
    const auto bends_on = [&](std::int64_t samples) {
      const Vec<T> bend =
          batch.compare({high, middle}, {}, samples) + batch.compare({low, middle}, {}, samples);
      const Vec<T> moves = times<T>(found.sensitivity, bend.head(step.size()));
      for (Index j = 0; j < moves.size(); ++j)
        if (errors(j) > 0 &&
            std::abs(moves(j)) > (std::max)(errors(j), std::abs(step(j)) / 2) + 64 * precision * rounding(j))
          return true;
      return false;
    };
    bends = bends_on(128) && bends_on(batch.size());
  }
  if (bends)
    found.warnings.emplace_back(
        "F is far from linear within the intervals, so they may be too narrow or off centre. Take more "
        "samples; if that does not help, the mean of F is flat or has a kink at the solution.");
}

template <class T>
[[gnu::cold]] Findings<T> conclude(const LinearModel<T>& model, const Polyhedron<T>& set,
                                   const Source<T>& source, const HeldBatch<T>& batch,
                                   const MeanSteps<T>& grain, bool dependent) {
  InferenceSettings<T> reading{source.precision, batch.jacobian_error()};
  reading.misfit = grain.steps();
  const bool enough = model.count >= 2 * set.dimension() + 2 && model.finite();
  double degrees = infinity<double>;
  if (enough && source.table.rows > 0 && source.table.target == Target::population) {
    degrees = add_population_noise(model, set, source.table.rows, reading);
    dependent = false;
  } else if (enough && dependent) {
    reading.noise = long_run_noise(model, long_run_batches(model.count, set.dimension()));
    degrees = static_cast<double>(reading.noise.cols() - 1);
  }
  Findings<T> found = infer(model, set, reading);
  found.pivot.noise_degrees = (std::min)(found.pivot.noise_degrees, degrees);
  if (!(degrees > 0) && found.ok())
    found.mark_failed(Status::too_few_samples, text("there are only ", source.table.rows, " rows for ",
                                                    found.free, " free directions."));
  if (dependent) found.method = "Corrected estimate, long-run covariance";
  if (batch.derivative == Derivative::narrow) found.method += " from finite differences";
  if (batch.derivative == Derivative::wide) found.method += " from wide differences (for a map with jumps)";
  found.table = source.table;
  if (batch.derivative == Derivative::wide && source.has_jacobian)
    found.warnings.emplace_back(
        "the oracle's Jacobian does not predict how F changes, so it was not used. That is "
        "expected if F has jumps; otherwise try check_jacobian.");
  if (found.usable()) check_dependence(found, model, reading, dependent, source.reads_data);
  if (found.usable() && grain.seen()) check_grain(found, reading.misfit);
  return found;
}

}  // namespace svip::detail
