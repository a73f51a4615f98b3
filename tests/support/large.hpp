// Large sparse problems with known solutions, many of them near a bound.
#pragma once

#include <Eigen/SparseCore>

#include "support/random_data.hpp"

namespace test {

/// With d = x − x*: F = M d + ξ (1 + d) + bend · (e^d − 1 − d) + crowding · Σ d + f(x*). The entries of ξ are
/// uniform, plus a share of their neighbour's and of one that is common to all.
struct SparseMap {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Eigen::SparseMatrix<double, Eigen::RowMajor> slopes{};
  VectorXd solution{};
  VectorXd force{};
  double correlation = 0;
  double bend = 0;
  double crowding = 0;

  void sample(svip::Rng& rng, Sample& s) const {
    s.resize(solution.size());
    for (double& entry : s) entry = rng.uniform(-1, 1);
    if (correlation == 0) return;
    const double common = rng.uniform(-1, 1);
    for (Index j = 0; j + 1 < s.size(); ++j) s(j) += correlation * (s(j + 1) + common);
  }

  void map(const Vector& x, const Sample& s, Vector& out) const {
    const double crowd = crowding != 0 ? crowding * (x - solution).sum() : 0;
    for (Index i = 0; i < x.size(); ++i) {
      const double d = x(i) - solution(i);
      double sum = force(i) + crowd + s(i) * (1 + d) + (bend != 0 ? bend * (std::expm1(d) - d) : 0);
      for (decltype(slopes)::InnerIterator it(slopes, i); it; ++it)
        sum += it.value() * (x(it.col()) - solution(it.col()));
      out(i) = sum;
    }
  }
};

struct SparseMapWithTerms : SparseMap {
  void add_jacobian(const Vector& x, const Sample& s, svip::JacobianTerms<double>& terms) const {
    terms.add(slopes);
    for (Index i = 0; i < x.size(); ++i)
      terms.add(i, i, s(i) + (bend != 0 ? bend * std::expm1(x(i) - solution(i)) : 0));
    if (crowding != 0) terms.add_outer(VectorXd::Ones(x.size()), VectorXd::Ones(x.size()), crowding);
  }
};

enum class Layout { chain, grid, random_graph, simplices, network };

struct LargeProblem {
  SparseMapWithTerms oracle;
  Set set;
  Eigen::ArrayX<bool> near_bound;  // whose value or multiplier is under three standard errors, at k = 20,000

  [[nodiscard]] const SparseMap& without_jacobian() const { return oracle; }
};

/// The edges of a square grid of about n nodes.
inline std::vector<std::pair<Index, Index>> grid_edges(Index n) {
  const auto side = static_cast<Index>(std::sqrt(static_cast<double>(n)));
  std::vector<std::pair<Index, Index>> edges;
  for (Index j = 0; j < n; ++j) {
    if ((j + 1) % side != 0 && j + 1 < n) edges.emplace_back(j, j + 1);
    if (j + side < n) edges.emplace_back(j, j + side);
  }
  return edges;
}

/// x* = max(w, 0) and its multipliers are max(−w, 0), for normal w, of which a tenth are close to zero. A
/// network has flows on the edges of a grid, which are conserved at its nodes, and may have a few fewer than
/// n.
inline LargeProblem large_problem(Layout layout, Index n, std::uint64_t seed = 5) {
  constexpr double near = 0.005;
  svip::Rng rng(seed);
  const auto edges = grid_edges(layout == Layout::network ? n / 2 : n);
  if (layout == Layout::network) n = std::ssize(edges);
  const VectorXd w =
      VectorXd::NullaryExpr(n, [&] { return rng.normal() * (rng.uniform() < 0.1 ? near / 2 : 1); });
  LargeProblem p{
      {{.solution = w.cwiseMax(0), .force = (-w).cwiseMax(0)}}, Set::orthant(n), w.array().abs() < near};
  std::vector<Eigen::Triplet<double, Index>> entries;
  for (Index j = 0; j < n; ++j) {
    entries.emplace_back(j, j, 3);
    for (int k = 0; k < 4 && layout == Layout::random_graph; ++k)
      entries.emplace_back(j, pick(rng, n), rng.uniform(-0.5, 0.5));
    if (j == 0 || layout == Layout::grid || layout == Layout::random_graph || layout == Layout::network)
      continue;
    entries.emplace_back(j, j - 1, -1.2);
    entries.emplace_back(j - 1, j, -0.6);
  }
  for (const auto& [from, to] : layout == Layout::grid ? edges : decltype(edges)()) {
    entries.emplace_back(from, to, -0.8);
    entries.emplace_back(to, from, -0.5);
  }
  p.oracle.slopes.resize(n, n);
  p.oracle.slopes.setFromTriplets(entries.begin(), entries.end());
  entries.clear();
  for (Index j = 0; j < n && layout == Layout::simplices; ++j) entries.emplace_back(j / 10, j, 1);
  for (Index j = 0; j < n && layout == Layout::network; ++j) {
    entries.emplace_back(edges[static_cast<std::size_t>(j)].first, j, 1);
    entries.emplace_back(edges[static_cast<std::size_t>(j)].second, j, -1);
  }
  if (entries.empty()) return p;
  Index last = 0;
  for (const auto& entry : entries) last = std::max(last, entry.row());
  Eigen::SparseMatrix<double> rows(last + 1, n);
  rows.setFromTriplets(entries.begin(), entries.end());
  p.set.add_equalities(rows, VectorXd(rows * p.oracle.solution));
  p.oracle.force += rows.transpose() * VectorXd(gaussian(rng, rows.rows()));
  return p;
}

/// A membrane on a square grid of about n points, which a noisy load presses onto a dome. The map is centred
/// on zero, which is not its solution.
inline LargeProblem obstacle_problem(Index n) {
  const auto side = static_cast<Index>(std::sqrt(static_cast<double>(n)));
  const double h = 1 / static_cast<double>(side + 1);
  n = side * side;
  const auto offset = [&](Index place) { return static_cast<double>(place + 1) * h - 0.5; };
  const VectorXd dome = VectorXd::NullaryExpr(n, [&](Index j) {
    return -0.2 - 0.3 * (std::pow(offset(j / side), 2) + std::pow(offset(j % side), 2));
  });
  LargeProblem p{{{.solution = VectorXd::Zero(n), .force = VectorXd::Constant(n, 0.5)}},
                 Set::box(dome, VectorXd::Constant(n, inf)),
                 {}};
  const double stiffness = 1 / (16 * h * h);
  std::vector<Eigen::Triplet<double, Index>> entries;
  for (Index j = 0; j < n; ++j) entries.emplace_back(j, j, 4 * stiffness);
  for (const auto& [from, to] : grid_edges(n))
    entries.insert(entries.end(), {{from, to, -stiffness}, {to, from, -stiffness}});
  p.oracle.slopes.resize(n, n);
  p.oracle.slopes.setFromTriplets(entries.begin(), entries.end());
  return p;
}

/// Shares of the coordinates whose 95% interval holds the solution.
struct LargeCoverage {
  double inside = 0;  // of those that are not zero
  double near_bound = 0;
};

inline LargeCoverage large_coverage(const LargeProblem& p, const svip::Result<double>& fit) {
  constexpr double rounding = 1e-9;
  const VectorXd& solution = p.oracle.solution;
  LargeCoverage c;
  const auto inside = static_cast<double>((solution.array() > 0).count());
  const auto near_bound = static_cast<double>(p.near_bound.count());
  for (Index j = 0; j < solution.size(); ++j) {
    const auto [lower, upper] = fit.interval(j);
    if (solution(j) < lower - rounding || solution(j) > upper + rounding) continue;
    c.inside += solution(j) > 0 ? 1 / inside : 0;
    c.near_bound += p.near_bound(j) ? 1 / near_bound : 0;
  }
  return c;
}

}  // namespace test
