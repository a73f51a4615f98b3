// A problem with a known solution, and how often solve misses it without saying so.
#pragma once

#include <map>
#include <svip/svip.hpp>

#include "support/random_data.hpp"

namespace test {

inline double exponential(svip::Rng& rng) { return -std::log1p(-rng.uniform()); }

struct Study {
  using Solver = std::function<svip::Result<double>(const svip::Options&)>;

  std::string name;
  Solver solver;
  VectorXd solution;
  double cost;        // about in proportion to the time of one run
  VectorXd errors{};  // the efficient standard errors, where they are known
  MatrixXd shared{};  // if there are many solutions: in rows, the combinations whose values `solution` holds
  Solver sparse_solver{};  // if the oracle allows that
  svip::Options options{};

  [[nodiscard]] svip::Result<double> solve(std::uint64_t seed) const {
    svip::Options own = options;
    own.seed = seed;
    return (own.sparse ? sparse_solver : solver)(own);
  }
};

template <class O>
Study make_study(const std::string& name, const O& oracle, const Set& set, const VectorXd& solution,
                 std::int64_t samples, const VectorXd& start = {}) {
  const auto n = static_cast<double>(set.dimension());
  const auto solver = [=](const svip::Options& options) { return svip::solve(oracle, set, options, start); };
  Study study{name, solver, solution, (n + 1) * (static_cast<double>(samples) + 3000 * n)};
  study.options.samples = samples;
  if (O::Vector::RowsAtCompileTime == Eigen::Dynamic) study.sparse_solver = solver;
  return study;
}

/// The same problem on sparse algebra.
inline Study on_sparse_algebra(Study study) {
  study.options.sparse = true;
  study.name += " (sparse)";
  return study;
}

/// The same with so many calls for each variable, and any number of samples.
inline Study within_calls(Study study, std::int64_t per_variable) {
  const Index n = study.shared.size() > 0 ? study.shared.cols() : study.solution.size();
  const double worth = static_cast<double>(per_variable * n);
  study.errors *= std::sqrt(static_cast<double>(study.options.samples) / worth);
  study.cost = static_cast<double>(n + 10) * worth;
  study.options.samples = study.options.calls = per_variable * n;
  study.name += " (calls)";
  return study;
}

/// The same in Latin hypercubes.
inline Study stratified(Study study) {
  study.options.sampling = svip::Sampling::latin_hypercube;
  study.name += " (stratified)";
  return study;
}

/// Shares of the runs. A silent miss is ok(), has no warning, and leaves the truth out of a 95% interval.
struct Outcome {
  int runs = 0;
  double refused = 0;
  double warned = 0;
  Eigen::ArrayXd silent_misses;  // of each coordinate
  Eigen::ArrayXd misses;         // with a warning or without
  double silent_miss = 0;        // over the coordinates that are ever in doubt
  double region_miss = 0;        // at 90%
  double median_width = 0;
  double error_ratio = 1;  // of the mean standard error to the efficient one, for the worst coordinate
  double calls = 0;        // a sample
  std::map<std::string, int> notes;  // how often each refusal and warning began so
};

/// Where there are many solutions, a run is refused unless it identifies what they share, and it misses if it
/// claims that there is only one.
inline Outcome run_study(const Study& study, int runs, std::uint64_t first_seed = 0) {
  const Index n = study.solution.size();
  const bool unique = study.shared.size() == 0;
  const double share = 1.0 / runs;
  Outcome outcome;
  outcome.runs = runs;
  Eigen::ArrayXd errors = outcome.misses = outcome.silent_misses.setZero(n);
  Eigen::ArrayXd in_doubt = errors;
  std::vector<double> widths;
  for (int run = 0; run < runs; ++run) {
    const svip::Result<double> fit = study.solve(first_seed + static_cast<std::uint64_t>(run));
    outcome.calls += share * static_cast<double>(fit.oracle_calls()) / static_cast<double>(fit.samples());
    bool answers = fit.ok() || !unique;
    for (Index j = 0; j < study.shared.rows(); ++j)
      answers = answers && fit.identifies(VectorXd(study.shared.row(j)));
    if (!answers) {
      outcome.refused += share;
      ++outcome.notes[std::string(to_string(fit.status()))];
      continue;
    }
    for (const std::string& warning : fit.warnings()) ++outcome.notes[warning.substr(0, 24)];
    outcome.warned += fit.warnings().empty() ? 0 : share;
    if (unique) {
      if (fit.method().find("sparse") == std::string::npos)
        outcome.region_miss += fit.region(0.9).contains(study.solution) ? 0 : share;
      errors += fit.standard_errors().array();
    }
    for (Index j = 0; j < n; ++j) {
      const svip::Interval<double> span =
          unique ? fit.interval(j) : fit.interval(VectorXd(study.shared.row(j)));
      const double rounding =
          1e-12 * std::abs(study.solution(j)) + (unique ? 0 : 1e-9 * study.solution.norm());
      const bool missed = study.solution(j) < span.lower - rounding ||
                          study.solution(j) > span.upper + rounding || (fit.ok() && !unique);
      outcome.misses(j) += missed ? share : 0;
      outcome.silent_misses(j) += missed && fit.warnings().empty() ? share : 0;
      if (missed || span.width() > 0) in_doubt(j) = 1;
      if (j == n - 1) widths.push_back(span.width());
    }
  }
  if (widths.empty()) return outcome;
  std::sort(widths.begin(), widths.end());
  outcome.median_width = widths[widths.size() / 2];
  outcome.silent_miss = outcome.silent_misses.sum() / std::max(in_doubt.sum(), 1.0);
  for (Index j = 0; j < study.errors.size(); ++j) {
    if (!(study.errors(j) > 1e-10 * std::abs(study.solution(j)) && study.solution(j) != 0)) continue;
    const double ratio = errors(j) / static_cast<double>(widths.size()) / study.errors(j);
    if (std::abs(ratio - 1) > std::abs(outcome.error_ratio - 1)) outcome.error_ratio = ratio;
  }
  return outcome;
}

}  // namespace test
