// Stochastic programs whose minimiser, least loss and mean outcomes are known.
#pragma once

#include <functional>
#include <numbers>

#include "support/study.hpp"

namespace test {

/// An oracle made of functions, with a loss and no gradient.
struct Program {
  using Vector = VectorXd;
  using Sample = VectorXd;
  std::function<VectorXd(svip::Rng&)> draw;
  std::function<double(const VectorXd&, const VectorXd&)> cost;
  std::function<VectorXd(const VectorXd&, const VectorXd&)> report;

  Sample sample(svip::Rng& rng) { return draw(rng); }  // not const, since `draw` may have state
  [[nodiscard]] double loss(const Vector& x, const Sample& s) const { return cost(x, s); }
  [[nodiscard]] VectorXd outcomes(const Vector& x, const Sample& s) const { return report(x, s); }
};

struct KnownProgram {
  std::string name;
  Program oracle;
  Set set;
  VectorXd minimiser;  // empty if it is not unique
  double least;
  VectorXd outcomes;
  std::function<double(const VectorXd&)> mean_loss;
  bool dependent = false;
};

/// Two goods with exponential demand, in some unit. The outcomes are the first one's lost sales, and whether
/// the second's demand exceeds twice its order.
inline KnownProgram shop(double unit) {
  const VectorXd best{{-std::log(0.3), -2 * std::log(0.6)}};
  return {svip::detail::text("newsvendor, unit ", unit),
          {[=](svip::Rng& rng) {
             return VectorXd{{unit * exponential(rng), 2 * unit * exponential(rng)}};
           },
           [](const VectorXd& x, const VectorXd& d) { return 0.3 * x(0) + 0.6 * x(1) - x.cwiseMin(d).sum(); },
           [](const VectorXd& x, const VectorXd& d) {
             return VectorXd{{std::max(d(0) - x(0), 0.0), d(1) > 2 * x(1) ? 1.0 : 0.0}};
           }},
          Set::orthant(2),
          unit * best,
          unit * (0.3 * best(0) + 0.6 * best(1) - 1.5),
          VectorXd{{0.3 * unit, 0.36}},
          [=](const VectorXd& x) {
            return 0.3 * x(0) + 0.6 * x(1) +
                   unit * (std::expm1(-x(0) / unit) + 2 * std::expm1(-x(1) / (2 * unit)));
          }};
}

/// The point nearest to normal samples about `mean`, which is `best`. The outcomes are the loss, and x₀ ξ₀.
inline KnownProgram nearest(const std::string& name, const Set& set, const VectorXd& mean,
                            const VectorXd& best) {
  const auto loss = [](const VectorXd& x, const VectorXd& s) { return (x - s).squaredNorm() / 2; };
  const double least = loss(best, mean) + static_cast<double>(mean.size()) / 2;
  return {name,
          {[=](svip::Rng& rng) { return VectorXd(mean + gaussian(rng, mean.size())); }, loss,
           [=](const VectorXd& x, const VectorXd& s) {
             return VectorXd{{loss(x, s), x(0) * s(0)}};
           }},
          set,
          best,
          least,
          VectorXd{{least, best(0) * mean(0)}},
          [=](const VectorXd& x) { return loss(x, mean) + static_cast<double>(mean.size()) / 2; }};
}

inline KnownProgram correlated(KnownProgram program, const VectorXd& mean) {
  program.dependent = true;
  program.oracle.draw = [=, last = VectorXd()](svip::Rng& rng) mutable {
    const VectorXd fresh = gaussian(rng, mean.size());
    last = last.size() > 0 ? VectorXd(0.6 * last + 0.8 * fresh) : fresh;
    return VectorXd(mean + last);
  };
  return program;
}

/// A loss without noise at its minimiser, so that the bias is all of the least value's error.
inline KnownProgram only_bias(Index n) {
  return {"only bias",
          {[=](svip::Rng& rng) { return gaussian(rng, n); },
           [](const VectorXd& x, const VectorXd& s) { return x.squaredNorm() / 2 - x.dot(s); },
           [](const VectorXd& x, const VectorXd& /*s*/) { return VectorXd{{x.squaredNorm()}}; }},
          Set(n),
          VectorXd::Zero(n),
          0,
          VectorXd::Zero(1),
          [](const VectorXd& x) { return x.squaredNorm() / 2; }};
}

/// A barrier that is infinite on the simplex's boundary: the log-likelihood of weights.
inline KnownProgram log_weights() {
  const VectorXd mean{{0.5, 0.3, 0.2}};
  const auto loss = [](const VectorXd& x, const VectorXd& w) { return -w.dot(x.array().log().matrix()); };
  return {"log weights",
          {[=](svip::Rng& rng) {
             return VectorXd(mean.unaryExpr([&](double m) { return m * rng.uniform(0, 2); }));
           },
           loss, [](const VectorXd& x, const VectorXd& w) { return VectorXd{{w(0) / x(1)}}; }},
          Set::simplex(3),
          mean,
          loss(mean, mean),
          VectorXd{{0.5 / 0.3}},
          [=](const VectorXd& x) { return loss(x, mean); }};
}

/// Only the sum of two variables matters.
inline KnownProgram ridge_of_minima() {
  return {"many minimisers",
          {[](svip::Rng& rng) { return VectorXd{{1 + rng.normal()}}; },
           [](const VectorXd& x, const VectorXd& s) { return std::pow(x.sum() - s(0), 2); },
           [](const VectorXd& x, const VectorXd& s) { return VectorXd{{x.sum() * s(0)}}; }},
          Set::orthant(2),
          {},
          1,
          VectorXd::Ones(1),
          [](const VectorXd& x) { return 1 + std::pow(x.sum() - 1, 2); }};
}

/// The median of a normal variable far from zero, with a large constant in the loss.
inline KnownProgram distant_median() {
  return {"median, with offsets",
          {[](svip::Rng& rng) { return VectorXd{{1000 + rng.normal()}}; },
           [](const VectorXd& x, const VectorXd& s) { return 1e4 + std::abs(x(0) - s(0)); },
           [](const VectorXd& x, const VectorXd& s) { return VectorXd{{s(0) > x(0) + 1 ? 1.0 : 0.0}}; }},
          Set(1),
          VectorXd{{1000.0}},
          1e4 + std::sqrt(2 / std::numbers::pi),
          VectorXd{{std::erfc(1 / std::numbers::sqrt2) / 2}},
          [](const VectorXd& x) {
            const double d = x(0) - 1000;
            return 1e4 + d * std::erf(d / std::numbers::sqrt2) +
                   std::sqrt(2 / std::numbers::pi) * std::exp(-d * d / 2);
          }};
}

/// A Poisson log-likelihood with a normal covariate.
inline KnownProgram exponential_fit() {
  return {"exponential",
          {[](svip::Rng& rng) {
             const double a = rng.normal();
             return VectorXd{{a, std::exp(1 + a / 2) * rng.uniform(0, 2)}};
           },
           [](const VectorXd& x, const VectorXd& s) {
             return std::exp(x(0) + x(1) * s(0)) - s(1) * (x(0) + x(1) * s(0));
           },
           [](const VectorXd& x, const VectorXd& s) { return VectorXd{{std::exp(x(0) + x(1) * s(0))}}; }},
          Set(2),
          VectorXd{{1.0, 0.5}},
          -std::exp(1.125) / 4,
          VectorXd{{std::exp(1.125)}},
          [](const VectorXd& x) {
            return std::exp(x(0) + x(1) * x(1) / 2) - std::exp(1.125) * (x(0) + x(1) / 2);
          }};
}

inline std::vector<KnownProgram> known_programs() {
  const VectorXd pair{{1.0, -2.0}};
  const VectorXd ten = VectorXd::LinSpaced(10, 1, 2);
  return {shop(1),
          shop(1e-6),
          shop(1e6),
          nearest("quadratic", Set(10), ten, ten),
          nearest("quadratic on a simplex", Set::simplex(3), VectorXd{{1.0, 0.8, -1.0}},
                  VectorXd{{0.6, 0.4, 0.0}}),
          nearest("quadratic, barely active", Set::orthant(2), VectorXd{{1.0, 0.0}}, VectorXd{{1.0, 0.0}}),
          correlated(nearest("quadratic, dependent", Set(2), pair, pair), pair),
          only_bias(4),
          log_weights(),
          ridge_of_minima(),
          distant_median(),
          exponential_fit()};
}

/// Shares of all runs. A run that gives no intervals covers nothing.
struct ProgramCoverage {
  double minimiser = 0;  // of its worst coordinate
  double least = 0;
  double gap = 0;
  VectorXd outcomes;
  double warned = 0;
  double calls = 0;
};

inline ProgramCoverage cover(const KnownProgram& program, std::int64_t samples, int runs) {
  ProgramCoverage share{.outcomes = VectorXd::Zero(program.outcomes.size())};
  VectorXd coordinates = VectorXd::Zero(program.minimiser.size());
  const double one = 1.0 / runs;
  const auto hit = [one](const svip::Interval<double>& interval, double truth) {
    return interval.contains(truth) ? one : 0;
  };
  for (int seed = 1; seed <= runs; ++seed) {
    const auto fit = svip::minimise(
        program.oracle, program.set,
        {.samples = samples, .seed = static_cast<std::uint64_t>(seed), .dependent = program.dependent});
    share.calls += one * static_cast<double>(fit.oracle_calls()) / static_cast<double>(samples);
    share.warned += fit.warnings().empty() ? 0 : one;
    if (fit.outcomes().size() == 0) continue;
    for (Index j = 0; fit.ok() && j < coordinates.size(); ++j)
      coordinates(j) += hit(fit.interval(j), program.minimiser(j));
    for (Index j = 0; j < share.outcomes.size(); ++j)
      share.outcomes(j) += hit(fit.outcome(j), program.outcomes(j));
    share.least += hit(fit.optimal_value(), program.least);
    share.gap += program.mean_loss(fit.estimate()) - program.least <= fit.gap() ? one : 0;
  }
  share.minimiser = coordinates.size() > 0 ? coordinates.minCoeff() : 1;
  return share;
}

}  // namespace test
