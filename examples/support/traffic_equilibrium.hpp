// Traffic equilibrium with random link times, as a variational inequality in the flows on detours.
#pragma once

#include "tied_routes.hpp"
#include "traffic_check.hpp"
#include "traffic_oracle.hpp"

namespace example {

/// A link's flow, or the total travel time.
struct LinkFlow {
  double flow;
  std::optional<svip::Interval<double>> interval{};  // none if it is tied, or all but tied
  bool is_tied = false;                              // whether equilibria differ in it
};

struct Equilibrium {
  std::vector<LinkFlow> links;
  LinkFlow total_time;
  double relative_gap = 0;
  svip::Index detours = 0;
  std::vector<std::string> warnings;
};

/// The equilibrium for each link's mean ξ over some days, from a stream of draws that solve does not use.
inline PathGenerator pilot_equilibrium(const RoadNetwork& network, std::uint64_t seed, std::int64_t days) {
  svip::Rng rng(seed, ~std::uint64_t{0});
  std::vector<double> means(network.links.size());
  for (double& mean : means)
    for (std::int64_t day = 0; day < days; ++day) mean += congestion_factor(rng) / static_cast<double>(days);
  return {network, means};
}

/// Each detour keeps within its own room. Where several together overdraw a link, that gets a row of its own.
inline svip::Result<double> solve_detours(const TrafficOracle& oracle, const std::vector<Detour>& detours,
                                          const std::vector<double>& base, svip::Options options) {
  constexpr svip::Index few_detours = 100;  // for which the dense path is quick
  constexpr std::int64_t few_days = 1000;
  constexpr double rounding = 1e-9;  // of the largest flow
  const auto ends = [&](double Detour::*end) -> Eigen::VectorXd {
    return Eigen::VectorXd::NullaryExpr(
        std::ssize(detours), [&](svip::Index j) { return detours[static_cast<std::size_t>(j)].*end; });
  };
  auto set = svip::Polyhedron<double>::box(ends(&Detour::least), ends(&Detour::most));
  options.names.outcomes = {"the total travel time"};
  options.warm_up = 100;  // the start is close already
  options.sparse = std::ssize(detours) > few_detours && options.samples >= few_days;
  const double least = -rounding * *std::max_element(base.begin(), base.end());
  for (std::vector<bool> has_row(base.size());;) {
    svip::Result<double> fit = svip::solve(oracle, set, options);
    // Where detours are tied the fit is not ok(), but still identifies what all its solutions share.
    if (!fit.identifies(Eigen::VectorXd::Zero(std::ssize(detours)).eval())) refuse(fit.message());
    const std::vector<bool> before = has_row;
    for (std::size_t a = 0; a < base.size(); ++a) {
      if (has_row[a] || oracle.flow(a, fit.estimate()) >= least) continue;
      set.add_inequalities(-oracle.users(a).transpose(), Eigen::VectorXd::Constant(1, base[a]));
      has_row[a] = true;
    }
    if (has_row == before) return fit;
  }
}

/// The equilibrium of a pilot sample shows which detours there are, and solve finds the flows on them from
/// samples of its own. Refuses flows that are no equilibrium.
inline Equilibrium find_equilibrium(const RoadNetwork& network, const svip::Options& options) {
  constexpr std::int64_t most_pilot_days = 100000;
  constexpr double unsettled = 1e-8;  // of a trip's cost: the delay on a link at 2% of its capacity
  const std::int64_t days = std::clamp<std::int64_t>(options.samples, 1, most_pilot_days);
  const PathGenerator pilot = pilot_equilibrium(network, options.seed, days);
  std::vector<double> errors;
  for (const Link& link : network.links)
    errors.push_back(link.delay(pilot.flows()[errors.size()]) / std::sqrt(12 * static_cast<double>(days)));
  const std::vector<Detour> all = DetourSearch(network, pilot, errors).detours();
  const Ties ties(network, all, pilot.costs());
  std::vector<Detour> detours = detour_basis(network, all, pilot.flows(), errors);
  Equilibrium found{{}, {}, 0, std::ssize(detours), {}};
  if (detours.empty()) detours.emplace_back();  // which is fixed at zero: the total time is still random

  const TrafficOracle oracle(network, pilot.flows(), detours);
  const svip::Result<double> fit = solve_detours(oracle, detours, pilot.flows(), options);
  // Without congestion there is no noise, which solve would find suspicious.
  if (*std::max_element(errors.begin(), errors.end()) > 0) found.warnings = fit.warnings();
  if (pilot.excess() > unsettled)
    found.warnings.push_back(
        "the search for routes ended before their costs had met, so flows on nearly empty links may be off");
  std::vector<double> flows;
  for (std::size_t a = 0; a < network.links.size(); ++a) {
    constexpr double parts = 1e7;  // of a vehicle
    const Eigen::VectorXd c = oracle.users(a);
    // A fixed flow is a sum of demands, which the pilot's shifts have blurred in the last digits.
    const double base = c.isZero(0) ? std::round(pilot.flows()[a] * parts) / parts : pilot.flows()[a];
    flows.push_back(std::max(base + c.dot(fit.estimate()), 0.0));
    LinkFlow& link = found.links.emplace_back(LinkFlow{flows.back(), std::nullopt, ties.affect(a)});
    if (link.is_tied || !fit.identifies(c)) continue;
    const auto [lower, upper] = fit.interval(c, options.level);
    link.interval = {std::max(base + lower, 0.0), std::max(base + upper, 0.0)};
  }
  check_conservation(network, flows);
  found.relative_gap = checked_gap(network, flows, errors);
  found.total_time.flow = fit.outcomes()(0);
  try {
    if (!ties.affect_total_time()) found.total_time.interval = fit.outcome(0, options.level);
  } catch (const std::logic_error&) {
    // The fit has found a tie that the pilot did not.
  }
  if (!found.total_time.interval)
    found.warnings.emplace_back(
        ties.affect_total_time()
            ? "equilibria differ in their total travel time, so it has no interval"
            : "routes that are all but tied leave the total travel time without an interval");
  return found;
}

}  // namespace example
