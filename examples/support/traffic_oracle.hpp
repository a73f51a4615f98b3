// Random link times, as an oracle in the flows on detours.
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

  [[nodiscard]] double flow(std::size_t link, const Vector& x) const {
    double sum = base_[link];
    for (const auto& [j, change] : users_[link]) sum += change * x(j);
    return sum;
  }

  /// The gradient of that.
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
      if (flows_[a] != 0) total += flows_[a] * (links_[a].free_time + factors[a] * delays_[a]);
    return Vector::Constant(1, total);
  }

 private:
  /// Many samples in a row are evaluated at the same x.
  void move_to(const Vector& x) {
    if (point_.size() == x.size() && point_ == x) return;
    point_ = x;
    for (std::size_t a = 0; a < links_.size(); ++a) {
      flows_[a] = flow(a, x);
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

}  // namespace example
