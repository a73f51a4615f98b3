// A day in a workshop of three stations, simulated event by event, with the gradient of its cost along the
// path (infinitesimal perturbation analysis).
#pragma once

#include <array>
#include <queue>
#include <svip/svip.hpp>

namespace example {

/// Jobs arrive at a rate of one. All are cut and packed, and some are polished in between. The decision is
/// the mean time that each station takes for a job. The cost is the mean time of a job in the workshop, plus
/// a price for each station's speed.
struct QueueNetwork {
  static constexpr std::size_t jobs = 40;
  static constexpr std::size_t stations = 3;
  static constexpr double polished_share = 0.6;

  using Vector = Eigen::Vector3d;

  /// Work and routes belong to a station's first, second, … service, and not to a job. The cost is then
  /// continuous when one job overtakes another, so that its gradient along the path has the right mean.
  struct Sample {
    std::array<double, jobs> gaps;  // between arrivals
    std::array<std::array<double, jobs>, stations> work;
    std::array<bool, jobs> polished;
  };

  Vector prices{1.0, 0.5, 1.5};

  static svip::Polyhedron<double> set() {
    return svip::Polyhedron<double>::box(Vector::Constant(0.05), Vector::Constant(2));
  }

  static Sample sample(svip::Rng& rng) {
    const auto exponential = [&] { return -std::log1p(-rng.uniform()); };
    Sample day{};
    for (std::size_t job = 0; job < jobs; ++job) {
      day.gaps[job] = exponential();
      for (auto& station : day.work) station[job] = exponential();
      day.polished[job] = rng.uniform() < polished_share;
    }
    return day;
  }

  double loss(const Vector& x, const Sample& day, Vector& gradient) const {
    std::priority_queue<Arrival, std::vector<Arrival>, std::greater<>> calendar;
    Time total;  // of all jobs in the workshop
    for (double clock = 0; const double gap : day.gaps) {
      calendar.push({{clock += gap}, 0});
      total.value -= clock;
    }
    std::array<Time, stations> free_at{};
    std::array<std::size_t, stations> served{};
    while (!calendar.empty()) {
      const auto [arrives, station] = calendar.top();
      calendar.pop();
      const std::size_t service = served[station]++;
      const auto variable = static_cast<svip::Index>(station);
      // A service begins with the arrival or with the end of the one before, and takes over that one's slope.
      Time& end = free_at[station];
      if (arrives.value > end.value) end = arrives;
      end.value += x(variable) * day.work[station][service];
      end.slope(variable) += day.work[station][service];
      if (station + 1 < stations) {
        calendar.push({end, station == 0 && day.polished[service] ? std::size_t{1} : std::size_t{2}});
      } else {
        total.value += end.value;
        total.slope += end.slope;
      }
    }
    gradient = total.slope / static_cast<double>(jobs) - prices.cwiseQuotient(x.cwiseAbs2());
    return total.value / static_cast<double>(jobs) + prices.cwiseQuotient(x).sum();
  }

 private:
  /// A time, and its derivative by the decision.
  struct Time {
    double value = 0;
    Vector slope = Vector::Zero();
  };

  struct Arrival {
    Time time;
    std::size_t station;
    bool operator>(const Arrival& other) const { return time.value > other.time.value; }
  };
};

}  // namespace example
