// Problems for budgets of calls and for Latin hypercubes, with their solutions and efficient errors.
#pragma once

#include <numbers>

#include "support/custom.hpp"
#include "support/study.hpp"

namespace test {

struct Simulated {
  std::string name;
  MapOnly oracle;
  std::function<double(const VectorXd&, const VectorXd&)> loss;  // whose gradient is the map
  VectorXd solution;
  double deviation;  // of each coordinate's efficient estimate from one sample
  bool jumps;

  [[nodiscard]] Index size() const { return solution.size(); }

  /// The width of a 95% interval from so many samples.
  [[nodiscard]] double efficient_width(std::int64_t samples) const {
    return 2 * 1.959964 * deviation / std::sqrt(static_cast<double>(samples));
  }

  [[nodiscard]] Study study(const svip::Options& options) const {
    Study own = make_study(name, oracle, Set(size()), solution, options.samples);
    own.options = options;
    return own;
  }

  /// By minimise, from the loss alone.
  [[nodiscard]] Study loss_study(const svip::Options& options) const {
    Study own = study(options);
    own.solver = [only = LossOnly{oracle.sample, loss}, n = size()](const svip::Options& given) {
      return svip::minimise(only, Set(n), given);
    };
    return own;
  }

 private:
  struct LossOnly {
    using Vector = VectorXd;
    using Sample = VectorXd;
    std::function<VectorXd(svip::Rng&)> sample;
    std::function<double(const VectorXd&, const VectorXd&)> loss;
  };
};

/// Each good's supply grows exponentially with its price, by a lognormal factor, and meets a demand of two.
inline Simulated supply_curves(Index n) {
  constexpr double spread = 0.4;
  return {
      "supply curves",
      {[=](svip::Rng& rng) -> VectorXd {
         return (spread * gaussian(rng, n).array() - spread * spread / 2).exp();
       },
       [](const VectorXd& x, const VectorXd& s, VectorXd& out) { out = s.array() * x.array().exp() - 2; }},
      [](const VectorXd& x, const VectorXd& s) {
        return (s.array() * x.array().exp() - 2 * x.array()).sum();
      },
      VectorXd::Constant(n, std::numbers::ln2),
      std::sqrt(std::expm1(spread * spread)),
      false};
}

/// Stocks that meet an exponential demand of mean 50 on this share of the days.
inline Simulated stock_levels(Index n, double service = 0.6) {
  constexpr double mean = 50;
  return {"newsvendor",
          {[=](svip::Rng& rng) -> VectorXd {
             return VectorXd::NullaryExpr(n, [&] { return mean * exponential(rng); });
           },
           [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
             out = (x.array() > s.array()).cast<double>() - service;
           }},
          [=](const VectorXd& x, const VectorXd& s) { return (x.cwiseMax(s) - service * x).sum(); },
          VectorXd::Constant(n, -mean * std::log1p(-service)),
          mean * std::sqrt(service / (1 - service)),
          true};
}

/// Least absolute deviations on normal columns, with logistic noise. Stratifying cannot help, since F is a
/// product of draws with mean zero.
inline Simulated median_fit(Index n) {
  const VectorXd slopes = VectorXd::LinSpaced(n, -1, 1);
  return {"median regression",
          {[=](svip::Rng& rng) {
             VectorXd row = gaussian(rng, n + 1);
             const double u = rng.uniform(1e-16, 1);
             row(n) = row.head(n).dot(slopes) + std::log(u / (1 - u));
             return row;
           },
           [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
             out = (s.head(n).dot(x) > s(n) ? 0.5 : -0.5) * s.head(n);
           }},
          [=](const VectorXd& x, const VectorXd& s) { return std::abs(s.head(n).dot(x) - s(n)) / 2; },
          slopes,
          2,
          true};
}

/// Counts the calls of its map, in all its copies.
struct CountedMap {
  using Vector = VectorXd;
  using Sample = VectorXd;
  MapOnly inner;
  std::shared_ptr<std::atomic<std::int64_t>> calls = std::make_shared<std::atomic<std::int64_t>>(0);
  std::atomic<bool>* cancel = nullptr;
  std::int64_t cancel_at = 0;

  [[nodiscard]] VectorXd sample(svip::Rng& rng) const { return inner.sample(rng); }
  void map(const VectorXd& x, const VectorXd& s, VectorXd& out) const {
    if (++*calls == cancel_at) *cancel = true;
    inner.map(x, s, out);
  }
};

/// The run that is cancelled after so many calls, and then resumed. `calls` gets those of both.
inline svip::Result<double> cut_and_resumed(const MapOnly& oracle, const Set& set, svip::Options options,
                                            const std::string& path, std::int64_t cancel_at,
                                            std::int64_t& calls) {
  std::atomic<bool> cancel = false;
  const CountedMap counted{.inner = oracle, .cancel = &cancel, .cancel_at = cancel_at};
  options.checkpoint = path;
  options.cancel = &cancel;
  svip::solve(counted, set, options);
  options.cancel = nullptr;
  const svip::Result<double> fit = svip::solve(counted, set, options);
  calls = *counted.calls;
  return fit;
}

}  // namespace test
