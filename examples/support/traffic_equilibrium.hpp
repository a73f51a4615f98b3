// Traffic equilibrium with random link times, as a variational inequality in the path flows.
#pragma once

#include <svip/svip.hpp>

#include "path_generation.hpp"

namespace example {

/// ξ: each link's congestion factor on one day.
inline double congestion_factor(svip::Rng& rng) { return rng.uniform(0.5, 1.5); }

/// x holds the flows on the paths of the trips that have a choice, and F their times. The links that all of a
/// trip's paths share carry a fixed flow and do not affect the choice, so they are left out of those paths.
class TrafficOracle {
 public:
  using Vector = Eigen::VectorXd;
  using Sample = std::vector<double>;

  TrafficOracle(const RoadNetwork& network, const std::vector<std::vector<Route>>& routes)
      : links_(network.links),
        fixed_(links_.size()),
        users_(links_.size()),
        delays_(fixed_),
        slopes_(fixed_) {
    std::vector<double> flows;
    for (std::size_t w = 0; w < routes.size(); ++w) {
      Path shared = routes[w].front().path;
      for (const Route& route : routes[w]) shared = without(shared, without(shared, route.path));
      for (const std::size_t a : shared) fixed_[a] += network.trips[w].demand;
      if (routes[w].size() == 1) continue;
      simplices_.push_back(svip::Polyhedron<double>::simplex(std::ssize(routes[w]), network.trips[w].demand));
      for (const Route& route : routes[w]) {
        for (const std::size_t a : without(route.path, shared)) users_[a].push_back(std::ssize(flows));
        flows.push_back(route.flow);
      }
    }
    start_ = Eigen::Map<const Vector>(flows.data(), std::ssize(flows));
  }

  [[nodiscard]] const Vector& start() const { return start_; }
  [[nodiscard]] svip::Polyhedron<double> set() const { return svip::Polyhedron<double>::product(simplices_); }

  /// A link's flow is fixed_flow + users · x.
  [[nodiscard]] double fixed_flow(std::size_t link) const { return fixed_[link]; }
  [[nodiscard]] Vector users(std::size_t link) const {
    Vector c = Vector::Zero(start_.size());
    for (const svip::Index p : users_[link]) c(p) = 1;
    return c;
  }

  void sample(svip::Rng& rng, Sample& factors) const {
    factors.resize(links_.size());
    for (double& factor : factors) factor = congestion_factor(rng);
  }

  void map(const Vector& x, const Sample& factors, Vector& out) {
    move_to(x);
    out.setZero();
    for (std::size_t a = 0; a < links_.size(); ++a)
      for (const svip::Index p : users_[a]) out(p) += links_[a].free_time + factors[a] * delays_[a];
  }

  /// Each link couples only the paths that use it.
  void add_jacobian(const Vector& x, const Sample& factors, svip::JacobianTerms<double>& terms) {
    move_to(x);
    for (std::size_t a = 0; a < links_.size(); ++a)
      for (const svip::Index q : users_[a])
        for (const svip::Index p : users_[a]) terms.add(p, q, factors[a] * slopes_[a]);
  }

 private:
  /// Many samples in a row are evaluated at the same x.
  void move_to(const Vector& x) {
    if (point_.size() == x.size() && point_ == x) return;
    point_ = x;
    for (std::size_t a = 0; a < links_.size(); ++a) {
      double flow = fixed_[a];
      for (const svip::Index p : users_[a]) flow += x(p);
      delays_[a] = links_[a].delay(flow);
      slopes_[a] = links_[a].delay_slope(flow);
    }
  }

  std::vector<Link> links_;
  std::vector<double> fixed_;
  std::vector<std::vector<svip::Index>> users_;  // of each link
  std::vector<svip::Polyhedron<double>> simplices_;
  Vector start_;
  Vector point_;
  std::vector<double> delays_;  // at point_
  std::vector<double> slopes_;
};

struct LinkFlow {
  double flow;
  std::optional<svip::Interval<double>> interval;  // none if equilibria differ on this link
};

struct Equilibrium {
  std::vector<LinkFlow> links;
  svip::Index choices = 0;
  std::vector<std::string> warnings;
};

/// The paths are those used at the equilibria of eight pilot samples, each with three times the error of the
/// main one. They surround the true equilibrium, so its paths are among them.
inline Equilibrium find_equilibrium(const RoadNetwork& network, svip::Options options) {
  PathGenerator generator(network);
  svip::Rng pilot(options.seed, ~std::uint64_t{0});
  const std::int64_t days = std::clamp<std::int64_t>(options.samples / 9, 1, 10000);
  for (int round = 0; round < 8; ++round) {
    std::vector<double> means(network.links.size());
    for (double& mean : means)
      for (std::int64_t day = 0; day < days; ++day)
        mean += congestion_factor(pilot) / static_cast<double>(days);
    generator.equilibrate(means);
  }
  const TrafficOracle oracle(network, generator.routes());
  Equilibrium found{{}, oracle.start().size(), {}};
  std::optional<svip::Result<double>> fit;
  if (found.choices > 0) {
    options.warm_up = 100;  // the start is close already
    fit = svip::solve(oracle, oracle.set(), options, oracle.start());
    // Path flows are seldom unique, so the fit need not be ok(): it only has to identify sums of them.
    if (!fit->identifies(Eigen::VectorXd::Ones(found.choices))) refuse(fit->message());
    found.warnings = fit->warnings();
  }
  for (std::size_t a = 0; a < network.links.size(); ++a) {
    const double fixed = oracle.fixed_flow(a);
    LinkFlow link{fixed, svip::Interval<double>{fixed, fixed}};
    if (const Eigen::VectorXd c = oracle.users(a); c.sum() > 0) {
      link = {fixed + c.dot(fit->estimate()), std::nullopt};
      if (fit->identifies(c)) {
        const auto [lower, upper] = fit->interval(c, options.level);
        link.interval = {std::max(fixed + lower, 0.0), fixed + upper};
      }
    }
    found.links.push_back(link);
  }
  return found;
}

}  // namespace example
