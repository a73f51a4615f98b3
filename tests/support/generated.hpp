// A seeded generator of problems whose solutions are known by construction.
#pragma once

#include <numbers>

#include "support/study.hpp"

namespace test {

enum class Shape { linear, exponential, cubic, kinked, weak, jumps, quantile };
enum class SetKind { free, box, simplex, general };

struct Traits {
  Index n = 1;
  SetKind set = SetKind::free;
  Shape shape = Shape::linear;
  bool skew = false;
  bool skewed_noise = false;
  bool jacobian = false;
  bool mixed_units = false;
  bool barely_active = false;
  std::int64_t samples = 1000;

  [[nodiscard]] bool jumps() const { return shape == Shape::jumps || shape == Shape::quantile; }

  [[nodiscard]] std::string name() const {
    const std::array shapes{"linear", "exponential", "cubic", "kinked", "weak", "jumps", "quantile"};
    const std::array sets{"free", "box", "simplex", "general"};
    return svip::detail::text(shapes.at(static_cast<std::size_t>(shape)), " n=", n, ' ',
                              sets.at(static_cast<std::size_t>(set)), " k=", samples, skew ? " skew" : "",
                              skewed_noise ? " tails" : "", jacobian ? " J" : "", mixed_units ? " units" : "",
                              barely_active ? " barely" : "");
  }
};

/// n and k are log-uniform, with at least 20 samples a variable and 100 with jumps, and n k at most 2·10⁶.
inline Traits random_traits(svip::Rng& rng) {
  const auto log_uniform = [&](double low, double high) {
    return std::exp(rng.uniform(std::log(low), std::log(high)));
  };
  const auto chance = [&](double p) { return rng.uniform() < p; };
  Traits t;
  t.shape = static_cast<Shape>(pick(rng, 7));
  t.n = static_cast<Index>(log_uniform(1, t.jumps() ? 21 : 31));
  t.set = static_cast<SetKind>(pick(rng, t.n > 1 ? 4 : 2));
  t.skew = t.n > 1 && chance(0.5);
  t.skewed_noise = chance(0.4);
  t.jacobian = !t.jumps() && chance(0.5);
  t.mixed_units = chance(0.5);
  t.barely_active = t.set != SetKind::free && chance(0.25);
  const auto n = static_cast<double>(t.n);
  t.samples = std::llround(log_uniform(std::max(200.0, (t.jumps() ? 100 : 20) * n), std::min(1e6, 2e6 / n)));
  return t;
}

/// With d = x / units − u*, and t = B d: F = (Bᵀ φ(t, ξ) + K d + force) / units. φ has mean zero at t = 0.
struct GeneratedMap {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Traits traits;
  MatrixXd mixing;  // B
  MatrixXd skew;    // K
  VectorXd centre;
  VectorXd force;
  VectorXd units;
  double bend = 1;  // the distance in t over which φ bends
  double slope_noise = 0;
  double level = 0.5;  // of the quantile
  VectorXd d{};        // room for work
  VectorXd t{};

  [[nodiscard]] double threshold() const {
    return traits.skewed_noise ? -std::log1p(-level) : std::log(level / (1 - level));
  }
  [[nodiscard]] double density() const { return traits.skewed_noise ? 1 - level : level * (1 - level); }

  void sample(svip::Rng& rng, Sample& s) const {
    const Index n = traits.n;
    s.resize(2 * n);
    for (Index j = 0; j < n; ++j) {
      if (traits.jumps()) {  // exponential or logistic
        const double u = rng.uniform(1e-16, 1);
        s(j) = (traits.skewed_noise ? -std::log(u) : std::log(u / (1 - u))) - threshold();
      } else {  // lognormal or normal, of variance one
        const double z = rng.normal();
        s(j) = traits.skewed_noise ? (std::exp(z - 0.5) - 1) / std::sqrt(std::numbers::e - 1) : z;
      }
      s(n + j) = rng.uniform(-std::numbers::sqrt3, std::numbers::sqrt3);
    }
    if (traits.shape == Shape::quantile) s(n) = 1;
  }

  /// φ and its slope.
  [[nodiscard]] std::pair<double, double> response(double at, double noise, double other) const {
    const double slope = 1 + slope_noise * (0.7 * noise + 0.7 * other);
    switch (traits.shape) {
      case Shape::exponential: return {std::expm1(at) + noise, std::exp(at)};
      case Shape::cubic: return {at + at * at * at / (bend * bend) + noise, 1 + 3 * at * at / (bend * bend)};
      case Shape::kinked: return {(at > 0 ? 1.5 : 0.5) * at + noise, at > 0 ? 1.5 : 0.5};
      case Shape::jumps: return {(noise <= at ? 1 : 0) - level, 0};
      default: return {slope * at + noise, slope};
    }
  }

  void map(const Vector& x, const Sample& s, Vector& out) {
    const Index n = traits.n;
    locate(x);
    if (traits.shape == Shape::quantile) {
      t = ((s(0) <= s.tail(n).dot(t) ? 1 : 0) - level) * s.tail(n);
    } else {
      for (Index j = 0; j < n; ++j) t(j) = response(t(j), s(j), s(n + j)).first;
    }
    for (Index j = 0; j < n; ++j) out(j) = (mixing.col(j).dot(t) - skew.col(j).dot(d) + force(j)) / units(j);
  }

  void locate(const Vector& x) {
    d = x.cwiseQuotient(units) - centre;
    t = mixing.lazyProduct(d);
  }
};

struct GeneratedWithJacobian : GeneratedMap {
  void jacobian(const Vector& x, const Sample& s, MatrixXd& out) {
    locate(x);
    out = skew;
    for (Index j = 0; j < traits.n; ++j) t(j) = response(t(j), s(j), s(traits.n + j)).second;
    for (Index j = 0; j < traits.n; ++j) {
      d = mixing.col(j).cwiseProduct(t);
      for (Index i = 0; i < traits.n; ++i)
        out(i, j) = (out(i, j) + mixing.col(i).dot(d)) / (units(i) * units(j));
    }
  }
};

/// Sparse algebra takes its Jacobian as terms.
struct GeneratedWithTerms : GeneratedMap {
  void add_jacobian(const Vector& x, const Sample& s, svip::JacobianTerms<double>& terms) {
    whole.jacobian(x, s, entries);
    for (Index j = 0; j < traits.n; ++j)
      for (Index i = 0; i < traits.n; ++i) terms.add(i, j, entries(i, j));
  }

  GeneratedWithJacobian whole;
  MatrixXd entries{};
};

/// Puts the solution in a set of the traits' kind, and returns the normals of its active constraints.
inline MatrixXd constrain(svip::Rng& rng, GeneratedMap& f, Set& set) {
  const Traits& traits = f.traits;
  const Index n = traits.n;
  const double error = 1 / std::sqrt(static_cast<double>(traits.samples));
  MatrixXd active(n, 0);
  const auto press = [&](const VectorXd& normal, bool barely) {
    f.force -= (barely ? rng.uniform(0, 2) * error : 0.1 + 10 * error) * normal;
    svip::detail::append_column(active, normal);
  };
  VectorXd lower = VectorXd::Constant(n, -inf);
  VectorXd upper = -lower;
  if (traits.set == SetKind::general) {
    MatrixXd rows = gaussian(rng, n + 2, n).rowwise().normalized();
    VectorXd limits = rows.lazyProduct(f.centre);
    for (Index i = 0; i < rows.rows(); ++i) {
      if (i < (n + 1) / 3) press(rows.row(i).transpose(), traits.barely_active && i == 0);
      if (i >= (n + 1) / 3) limits(i) += rng.uniform(0.5, 1.5);
    }
    set.add_inequalities(rows * f.units.cwiseInverse().asDiagonal(), limits);
  } else if (traits.set != SetKind::free) {
    lower.setZero();
    if (traits.set == SetKind::box) upper = (f.centre.array() + 1) * f.units.array();
    for (Index j = 0; j < n / 3 + (traits.barely_active && (n > 1 || traits.set == SetKind::box) ? 1 : 0);
         ++j) {
      f.centre(j) = 0;
      press(-VectorXd::Unit(n, j), traits.barely_active && j == 0);
    }
    if (traits.set == SetKind::simplex) {
      set.add_equalities(f.units.cwiseInverse().transpose(), VectorXd::Constant(1, f.centre.sum()));
      press(VectorXd::Ones(n).normalized(), false);
    }
  }
  set.set_bounds(lower, upper);
  return active;
}

/// The efficient standard errors, from H and Σ at the solution.
inline VectorXd efficient_errors(const GeneratedMap& f, const MatrixXd& active) {
  using namespace svip::detail;
  const MatrixXd basis = orthogonalise(active).complement;
  const MatrixXd h = (f.traits.jumps() ? f.density() : 1) * inner(f.mixing, f.mixing) + f.skew;
  const double variance =
      (f.traits.jumps() ? f.level * (1 - f.level) : 1) / static_cast<double>(f.traits.samples);
  const MatrixXd moves =
      product(basis, solved(inner(basis, product(h, basis)), inner(basis, transposed(f.mixing))));
  return std::sqrt(variance) * row_norms(moves).cwiseProduct(f.units);
}

struct Generated {
  GeneratedMap map;
  Set set;
  MatrixXd active;  // the normals of the constraints that are active at the solution

  [[nodiscard]] VectorXd solution() const { return map.centre.cwiseProduct(map.units); }
};

inline Generated generate_map(const Traits& traits, svip::Rng& rng) {
  const Index n = traits.n;
  const double root_k = std::sqrt(static_cast<double>(traits.samples));
  const auto uniform = [&](double low, double high) -> VectorXd {
    return VectorXd::NullaryExpr(n, [&] { return rng.uniform(low, high); });
  };
  const MatrixXd turn = svip::detail::orthogonalise(gaussian(rng, n, n)).range;
  const MatrixXd twist = gaussian(rng, n, n) *
                         (traits.skew ? (traits.jumps() ? 0.1 : 0.5) / std::sqrt(static_cast<double>(n)) : 0);
  GeneratedMap f{traits,
                 uniform(-0.8, 0.8).array().exp().matrix().asDiagonal() * turn,
                 twist - twist.transpose(),
                 uniform(0.5, 1.5),
                 VectorXd::Zero(n),
                 (uniform(-7, 7) * (traits.mixed_units ? 1 : 0)).array().exp()};
  f.bend = rng.uniform(1, 6) / root_k;
  f.slope_noise = traits.shape == Shape::weak ? root_k / rng.uniform(3, 8) : rng.uniform(0, 1);
  f.level = rng.uniform(0.25, 0.85);
  Set set(n);
  const MatrixXd active = constrain(rng, f, set);
  return {f, set, active};
}

inline Study generate(const Traits& traits, svip::Rng& rng) {
  const Index n = traits.n;
  const auto [f, set, active] = generate_map(traits, rng);
  const bool regular = !traits.barely_active && (traits.jumps() || traits.shape == Shape::linear ||
                                                 traits.shape == Shape::exponential);
  Study study = traits.jacobian
                    ? make_study(traits.name(), GeneratedWithJacobian{f}, set, f.centre.cwiseProduct(f.units),
                                 traits.samples)
                    : make_study(traits.name(), f, set, f.centre.cwiseProduct(f.units), traits.samples);
  if (traits.jacobian)
    study.sparse_solver =
        make_study("", GeneratedWithTerms{f, {f}}, set, study.solution, traits.samples).sparse_solver;
  if (regular) study.errors = efficient_errors(f, active);
  study.cost *= (traits.jumps() ? 4 : 1) * (traits.jacobian ? 1 + static_cast<double>(n * n) / 100 : 1);
  return study;
}

inline Study generate(std::uint64_t number) {
  svip::Rng rng(number, 1);
  const Traits traits = random_traits(rng);
  return generate(traits, rng);
}

}  // namespace test
