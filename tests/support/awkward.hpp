// Generated problems with a twist that has misled solve, or might.
#pragma once

#include "support/custom.hpp"
#include "support/generated.hpp"

namespace test {

enum class Twist {
  single,
  six_digits,
  free_direction,
  tie,
  primal_dual,
  few_touched,
  far_start,
  kinked_start
};
inline constexpr Index twists = 8;

inline double to_six_digits(double value) {
  if (value == 0 || !std::isfinite(value)) return value;
  const double unit = std::pow(10, std::floor(std::log10(std::abs(value))) - 5);
  return std::round(value / unit) * unit;
}

inline double to_single(double value) {
  const volatile auto stored = static_cast<float>(value);
  return stored;
}

inline MapOnly as_functions(GeneratedMap f) {
  return {[f](svip::Rng& rng) {
            VectorXd s;
            f.sample(rng, s);
            return s;
          },
          [f](const VectorXd& x, const VectorXd& s, VectorXd& out) mutable { f.map(x, s, out); }};
}

/// Rounds both the point and the value.
inline MapOnly rounded(const MapOnly& exact, double (*round)(double)) {
  return {exact.sample, [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
            exact.map(x.unaryExpr(round), s, out);
            out = out.unaryExpr(round);
          }};
}

/// In the variables y, with x = A y.
inline MapOnly lifted(const MapOnly& plain, const MatrixXd& a) {
  return {plain.sample,
          [=, value = VectorXd(a.rows())](const VectorXd& y, const VectorXd& s, VectorXd& out) mutable {
            plain.map(a.lazyProduct(y), s, value);
            out = a.transpose().lazyProduct(value);
          }};
}

/// One more variable, which acts as a mixture of the others does, or in a `tie` as the last of them.
inline Study with_many_solutions(const Generated& p, svip::Rng& rng, bool tie) {
  const Index n = p.map.traits.n;
  MatrixXd a = MatrixXd::Identity(n, n + 1);
  a.col(n) = tie ? VectorXd::Unit(n, n - 1) : VectorXd(gaussian(rng, n).cwiseProduct(p.map.units));
  Set set = svip::detail::pulled_back(p.set, a);
  VectorXd lower = VectorXd::Constant(n + 1, -inf);
  if (tie) lower.tail(2).setConstant(-0.1 * p.map.units(n - 1));
  set.set_bounds(lower, VectorXd::Constant(n + 1, inf));
  Study study = make_study("", lifted(as_functions(p.map), a), set, p.solution(), p.map.traits.samples);
  study.shared = a;
  return study;
}

/// One more variable is the multiplier of a constraint in the mean, which is active and has noisy terms.
inline Study with_multiplier(const Generated& p, svip::Rng& rng) {
  const Index n = p.map.traits.n;
  const VectorXd row = VectorXd(gaussian(rng, n).normalized()).cwiseQuotient(p.map.units);
  const double price = rng.uniform(0.1, 0.3);
  const MapOnly primal = as_functions(p.map);
  const MapOnly both{[=](svip::Rng& draws) {
                       return (VectorXd(2 * n + 2) << primal.sample(draws), draws.normal(),
                               draws.uniform(0.5, 1.5))
                           .finished();
                     },
                     [=, best = p.solution(), value = VectorXd(n)](const VectorXd& x, const VectorXd& s,
                                                                   VectorXd& out) mutable {
                       primal.map(x.head(n), s.head(2 * n), value);
                       out << value + (x(n) * s(2 * n + 1) - price) * row,
                           0.3 * s(2 * n) - s(2 * n + 1) * row.dot(x.head(n) - best);
                     }};
  return make_study("", both, Set::product({p.set, Set::orthant(1)}),
                    (VectorXd(n + 1) << p.solution(), price).finished(), p.map.traits.samples);
}

/// Each sample has one entry of F, drawn at random, and zero for the others.
inline MapOnly one_entry_each(const MapOnly& full, Index n) {
  return {[=](svip::Rng& rng) {
            return (VectorXd(2 * n + 1) << full.sample(rng), static_cast<double>(pick(rng, n))).finished();
          },
          [=](const VectorXd& x, const VectorXd& s, VectorXd& out) {
            full.map(x, s.head(2 * n), out);
            out = out.cwiseProduct(VectorXd::Unit(n, std::lround(s(2 * n))));
          }};
}

/// Adds the gradient of a distance from the start, less its value at the solution.
inline MapOnly with_kink_at(const MapOnly& plain, const Generated& p, const VectorXd& start) {
  const auto pull = [=, units = p.map.units](const VectorXd& x) -> VectorXd {
    return 0.1 * (x - start).cwiseQuotient(units).normalized().cwiseQuotient(units);
  };
  return {plain.sample, [=, there = pull(p.solution())](const VectorXd& x, const VectorXd& s, VectorXd& out) {
            plain.map(x, s, out);
            out += pull(x) - there;
          }};
}

inline Study generate_awkward(std::uint64_t number) {
  const std::array names{"float",       "six digits",  "free direction", "tie",
                         "primal-dual", "few touched", "far start",      "kinked start"};
  svip::Rng rng(number, 3);
  const auto twist = static_cast<Twist>(number % twists);
  const bool many_solutions = twist == Twist::free_direction || twist == Twist::tie;
  const auto suits = [&](const Traits& t) {
    if (t.n > 12 || t.samples > 50000 || (twist == Twist::primal_dual && !t.jumps())) return false;
    if (twist == Twist::few_touched)
      return t.samples > (t.jumps() ? 500 : 100) * t.n && t.shape != Shape::weak;
    // The constraints must leave the multiplier something to do.
    if (twist == Twist::primal_dual) return t.n > 3 || t.set == SetKind::free;
    return !many_solutions ||
           (t.shape != Shape::weak && !(twist == Twist::tie && t.n == 1 && t.barely_active));
  };
  Traits traits = random_traits(rng);
  while (!suits(traits)) traits = random_traits(rng);
  traits.jacobian = false;
  const Generated p = generate_map(traits, rng);
  const Index n = traits.n;
  const VectorXd offset = VectorXd(gaussian(rng, n).normalized()).cwiseProduct(p.map.units);
  MapOnly oracle = as_functions(p.map);
  VectorXd start;
  if (twist == Twist::single || twist == Twist::six_digits)
    oracle = rounded(oracle, twist == Twist::single ? to_single : to_six_digits);
  if (twist == Twist::few_touched) oracle = one_entry_each(oracle, n);
  if (twist == Twist::far_start)
    start = p.solution() + (traits.shape == Shape::exponential ? 30 : 1e3) * offset;
  if (twist == Twist::kinked_start) {
    start = svip::Projector(p.set).project(VectorXd(p.solution() + offset));
    oracle = with_kink_at(oracle, p, start);
  }
  Study study = many_solutions ? with_many_solutions(p, rng, twist == Twist::tie)
                : twist == Twist::primal_dual
                    ? with_multiplier(p, rng)
                    : make_study("", oracle, p.set, p.solution(), traits.samples, start);
  study.name = svip::detail::text(names.at(static_cast<std::size_t>(twist)), ": ", traits.name());
  study.cost *= traits.jumps() ? 4 : 2;
  return study;
}

}  // namespace test
