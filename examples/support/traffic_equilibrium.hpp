// Traffic equilibrium with random link times, as a variational inequality in the flows on detours.
#pragma once

#include <svip/svip.hpp>

#include "detours.hpp"

namespace example {

/// ξ: each link's congestion factor on one day.
inline double congestion_factor(svip::Rng& rng) { return rng.uniform(0.5, 1.5); }

/// x holds the flow that each detour moves, from the pilot's link flows, and F the cost of moving it.
class TrafficOracle {
 public:
  using Vector = Eigen::VectorXd;
  using Sample = std::vector<double>;

  TrafficOracle(const RoadNetwork& network, const std::vector<double>& flows,
                const std::vector<Detour>& detours)
      : links_(network.links),
        base_(flows),
        users_(links_.size()),
        flows_(flows),
        delays_(flows),
        slopes_(flows),
        size_(std::ssize(detours)) {
    for (svip::Index j = 0; const Detour& detour : detours) {
      for (const auto& [a, change] : detour.links) users_[a].emplace_back(j, change);
      ++j;
    }
  }

  /// A link's flow is the pilot's plus users · x.
  [[nodiscard]] Vector users(std::size_t link) const {
    Vector c = Vector::Zero(size_);
    for (const auto& [j, change] : users_[link]) c(j) = change;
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
      for (const auto& [j, change] : users_[a])
        out(j) += change * (links_[a].free_time + links_[a].charge + factors[a] * delays_[a]);
  }

  /// Each link couples only the detours that use it.
  void add_jacobian(const Vector& x, const Sample& factors, svip::JacobianTerms<double>& terms) {
    move_to(x);
    for (std::size_t a = 0; a < links_.size(); ++a)
      for (const auto& [i, one] : users_[a])
        for (const auto& [j, other] : users_[a]) terms.add(i, j, one * other * factors[a] * slopes_[a]);
  }

  /// The total travel time.
  Vector outcomes(const Vector& x, const Sample& factors) {
    move_to(x);
    double total = 0;
    for (std::size_t a = 0; a < links_.size(); ++a)
      total += flows_[a] * (links_[a].free_time + factors[a] * delays_[a]);
    return Vector::Constant(1, total);
  }

 private:
  /// Many samples in a row are evaluated at the same x.
  void move_to(const Vector& x) {
    if (point_.size() == x.size() && point_ == x) return;
    point_ = x;
    for (std::size_t a = 0; a < links_.size(); ++a) {
      flows_[a] = base_[a];
      for (const auto& [j, change] : users_[a]) flows_[a] += change * x(j);
      delays_[a] = links_[a].delay(flows_[a]);
      slopes_[a] = links_[a].delay_slope(flows_[a]);
    }
  }

  std::vector<Link> links_;
  std::vector<double> base_;
  std::vector<std::vector<std::pair<svip::Index, double>>> users_;  // of each link
  Vector point_;
  std::vector<double> flows_;  // at point_
  std::vector<double> delays_;
  std::vector<double> slopes_;
  svip::Index size_;
};

/// A link's flow, or the total travel time.
struct LinkFlow {
  double flow;
  std::optional<svip::Interval<double>> interval;  // none if equilibria differ in it
};

struct Equilibrium {
  std::vector<LinkFlow> links;
  LinkFlow total_time;
  svip::Index detours = 0;
  std::vector<std::string> warnings;
};

/// The equilibrium of a pilot sample shows which detours there are, and solve finds the flows on them from
/// samples of its own.
inline Equilibrium find_equilibrium(const RoadNetwork& network, svip::Options options) {
  constexpr std::int64_t most_pilot_days = 100000;
  constexpr svip::Index few_detours = 100;  // for which the dense path is quick
  constexpr std::int64_t few_days = 1000;
  const std::int64_t days = std::clamp<std::int64_t>(options.samples, 1, most_pilot_days);
  svip::Rng rng(options.seed, ~std::uint64_t{0});
  std::vector<double> means(network.links.size());
  for (double& mean : means)
    for (std::int64_t day = 0; day < days; ++day) mean += congestion_factor(rng) / static_cast<double>(days);
  PathGenerator pilot(network);
  pilot.equilibrate(means);
  std::vector<double> errors;
  for (const Link& link : network.links)
    errors.push_back(link.delay(pilot.flows()[errors.size()]) / std::sqrt(12 * static_cast<double>(days)));
  std::vector<Detour> detours = DetourSearch(network, pilot, errors).independent();
  Equilibrium found{{}, {}, std::ssize(detours), {}};
  if (detours.empty()) detours.emplace_back();  // which is fixed at zero: the total time is still random

  const auto ends = [&](double Detour::*end) -> Eigen::VectorXd {
    return Eigen::VectorXd::NullaryExpr(
        std::ssize(detours), [&](svip::Index j) { return detours[static_cast<std::size_t>(j)].*end; });
  };
  const TrafficOracle oracle(network, pilot.flows(), detours);
  options.warm_up = 100;  // the start is close already
  options.sparse = found.detours > few_detours && options.samples >= few_days;
  const auto fit =
      svip::solve(oracle, svip::Polyhedron<double>::box(ends(&Detour::least), ends(&Detour::most)), options);
  // With tied routes the fit is not ok(), but still identifies the flows that all equilibria share.
  if (!fit.identifies(Eigen::VectorXd::Zero(std::ssize(detours)).eval())) refuse(fit.message());
  found.warnings = fit.warnings();
  for (std::size_t a = 0; a < network.links.size(); ++a) {
    const Eigen::VectorXd c = oracle.users(a);
    // A fixed flow is a sum of demands, which the pilot's shifts have blurred in the last digits.
    const double base = c.isZero(0) ? std::round(pilot.flows()[a] * 1e7) / 1e7 : pilot.flows()[a];
    LinkFlow& link =
        found.links.emplace_back(LinkFlow{std::max(base + c.dot(fit.estimate()), 0.0), std::nullopt});
    if (!fit.identifies(c)) continue;
    const auto [lower, upper] = fit.interval(c, options.level);
    link.interval = {std::max(base + lower, 0.0), std::max(base + upper, 0.0)};
  }
  found.total_time.flow = fit.outcomes()(0);
  try {
    found.total_time.interval = fit.outcome(0, options.level);
  } catch (const std::logic_error&) {
    found.warnings.emplace_back("equilibria differ in their total travel time, so it has no interval");
  }
  return found;
}

}  // namespace example
