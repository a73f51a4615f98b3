// Problems from the literature, with noise that leaves their solutions unchanged.
#pragma once

#include <numbers>

#include "support/custom.hpp"
#include "support/study.hpp"

namespace test {

/// Birge and Louveaux's farmer. Yields are within 20% of their means: in three scenarios, or else
/// independent.
inline Study farmer(bool scenarios, std::int64_t samples) {
  const MapOnly oracle{[=](svip::Rng& rng) {
                         VectorXd yields{{2.5, 3, 20}};
                         const double weather = scenarios ? 0.8 + 0.2 * static_cast<double>(pick(rng, 3)) : 0;
                         for (double& yield : yields) yield *= scenarios ? weather : rng.uniform(0.8, 1.2);
                         return yields;
                       },
                       [](const VectorXd& x, const VectorXd& y, VectorXd& out) {
                         out << 150 - y(0) * (y(0) * x(0) < 200 ? 238 : 170),
                             230 - y(1) * (y(1) * x(1) < 240 ? 210 : 150),
                             260 - y(2) * (y(2) * x(2) < 6000 ? 36 : 10);
                       }};
  return make_study(
      svip::detail::text(scenarios ? "farmer, three scenarios" : "farmer", " k=", samples), oracle,
      Set::orthant(3).add_inequalities(MatrixXd::Ones(1, 3), VectorXd::Constant(1, 500)),
      scenarios ? VectorXd{{170, 80, 250}} : VectorXd{{135.835458408, 85.065744601, 279.098796991}}, samples);
}

/// The intercept and slope of demand, from an instrument whose first stage has the given strength.
inline Study instrument(double strength, std::int64_t samples) {
  const MapOnly oracle{[=](svip::Rng& rng) {
                         const VectorXd z = gaussian(rng, 3);
                         const double price = strength * z(0) + z(1);
                         return VectorXd{{z(0), price, 1 - 0.5 * price + 0.8 * z(1) + 0.6 * z(2)}};
                       },
                       [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         out(0) = x(0) + x(1) * s(1) - s(2);
                         out(1) = s(0) * out(0);
                       }};
  return make_study(svip::detail::text("instrument ", strength, " k=", samples), oracle, Set(2),
                    VectorXd{{1, -0.5}}, samples);
}

/// A support-vector machine on two normal classes, with the ridge penalty 0.01.
inline Study hinge_classifier(std::int64_t samples) {
  const MapOnly oracle{[](svip::Rng& rng) {
                         const double label = rng.uniform() < 0.4 ? 1 : -1;
                         const VectorXd z = label * gaussian(rng, 3);
                         return VectorXd{{1 + z(0), 0.5 + z(1), z(2), label}};
                       },
                       [](const VectorXd& x, const VectorXd& z, VectorXd& out) {
                         out << 0.01 * x.head(3), 0;
                         if (z.dot(x) < 1) out -= z;
                       }};
  return make_study(svip::detail::text("hinge classifier k=", samples), oracle, Set(4),
                    VectorXd{{1.25509399064, 0.627546995318, 0, -0.264969272967}}, samples);
}

/// Josephy's complementarity problem.
inline Study josephy(std::int64_t samples) {
  const MapOnly oracle{[](svip::Rng& rng) -> VectorXd { return gaussian(rng, 4); },
                       [](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         const double a = x(0) * x(0);
                         const double b = x(1) * x(1);
                         out << 3 * a + 2 * x(0) * x(1) + 2 * b + x(2) + 3 * x(3) - 6,
                             2 * a + x(0) + b + 3 * x(2) + 2 * x(3) - 2,
                             3 * a + x(0) * x(1) + 2 * b + 2 * x(2) + 3 * x(3) - 1,
                             a + 3 * b + 2 * x(2) + 3 * x(3) - 3;
                         out += s;
                       }};
  return make_study(svip::detail::text("Josephy k=", samples), oracle, Set::orthant(4),
                    VectorXd{{std::sqrt(1.5), 0, 0, 0.5}}, samples, VectorXd::Ones(4));
}

/// A regression on a normal feature with the coefficients (0.5, 1), by its score for the linear predictor.
inline Study line_fit(const char* name, double (*response)(double, svip::Rng&),
                      double (*score)(double, double), std::int64_t samples) {
  const MapOnly oracle{[=](svip::Rng& rng) {
                         const double feature = rng.normal();
                         return VectorXd{{1, feature, response(0.5 + feature, rng)}};
                       },
                       [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
                         out = score(s.head(2).dot(x), s(2)) * s.head(2);
                       }};
  return make_study(svip::detail::text(name, " k=", samples), oracle, Set(2), VectorXd{{0.5, 1}}, samples);
}

inline std::vector<Study> published_problems() {
  const auto cauchy = [](double mean, svip::Rng& rng) {
    return mean + std::tan(std::numbers::pi * rng.uniform(-0.5, 0.5));
  };
  const auto gamma = [](double mean, svip::Rng& rng) { return std::exp(mean) * exponential(rng); };
  std::vector<Study> all{farmer(false, 2000), farmer(false, 1000000), instrument(0.05, 1000),
                         instrument(0.05, 10000), instrument(0.5, 1000)};
  for (const std::int64_t k : {500, 20000}) {
    all.push_back(hinge_classifier(k));
    all.push_back(josephy(k));
    all.push_back(line_fit(
        "Huber's regression", cauchy, [](double fit, double y) { return std::clamp(fit - y, -1.345, 1.345); },
        k));
    all.push_back(line_fit(
        "least absolute deviations", cauchy, [](double fit, double y) { return fit < y ? -1.0 : 1.0; }, k));
    all.push_back(line_fit(
        "gamma regression", gamma, [](double fit, double y) { return 1 - y * std::exp(-fit); }, k));
    all.push_back(line_fit(
        "Poisson quasi-likelihood", gamma, [](double fit, double y) { return std::exp(fit) - y; }, k));
  }
  return all;
}

}  // namespace test
