// The traffic program against best-known flows: networks FOLDER/NAME SEEDS [TOLL_FACTOR DISTANCE_FACTOR]
#include <sys/resource.h>

#include <cstdio>
#include <ctime>

#include "support/selection.hpp"
#include "support/tntp.hpp"
#include "support/traffic_equilibrium.hpp"

int main(int argc, char** argv) try {
  if (argc != 3 && argc != 5)
    throw std::invalid_argument("give FOLDER/NAME SEEDS [TOLL_FACTOR DISTANCE_FACTOR]");
  const std::string name = argv[1];
  const double seeds = std::stod(argv[2]);
  example::RoadNetwork network = example::read_tntp(name + "_net.tntp", name + "_trips.tntp");
  if (argc == 5) network.set_factors(std::stod(argv[3]), std::stod(argv[4]));
  const Eigen::VectorXd best = example::select(example::read_table(name + "_flow.tntp"), {"Volume"}).values;
  double best_time = 0;
  for (Eigen::Index a = 0; const example::Link& link : network.links) {
    best_time += best(a) * (link.free_time + link.delay(best(a)));
    ++a;
  }
  // Counts over the links whose time depends on their flow, and all seeds.
  double error = 0;
  double total = 0;
  double moving = 0;
  double covered = 0;
  double fixed_but_off = 0;
  double not_unique = 0;
  double time_covered = 0;
  for (std::uint64_t seed = 0; static_cast<double>(seed) < seeds; ++seed) {
    const example::Equilibrium found = example::find_equilibrium(network, {.samples = 20000, .seed = seed});
    for (const std::string& warning : found.warnings) std::fprintf(stderr, "%s\n", warning.c_str());
    time_covered += found.total_time.interval && found.total_time.interval->contains(best_time) ? 1 : 0;
    for (std::size_t a = 0; a < found.links.size(); ++a) {
      constexpr double rounding = 1e-4;  // vehicles
      const auto& [flow, interval, is_tied] = found.links[a];
      const double truth = best(static_cast<Eigen::Index>(a));
      if (network.links[a].is_constant()) continue;
      error += std::abs(flow - truth);
      total += truth;
      const bool holds =
          interval && interval->lower - rounding <= truth && truth <= interval->upper + rounding;
      not_unique += interval ? 0 : 1;
      if (interval)
        (interval->width() > rounding ? moving : fixed_but_off) +=
            interval->width() > rounding || !holds ? 1 : 0;
      covered += holds && interval->width() > rounding ? 1 : 0;
    }
    if (seed == 0) std::printf("%ld detours\n", static_cast<long>(found.detours));
  }
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  std::printf(
      "%.1f s and %ld MB a run; error %.3f%%; %.0f links move and cover %.1f%%; %.1f are fixed but off; %.1f "
      "are not unique; the total time covers %.0f%%\n",
      static_cast<double>(std::clock()) / CLOCKS_PER_SEC / seeds, usage.ru_maxrss / 1024, 100 * error / total,
      moving / seeds, 100 * covered / moving, fixed_but_off / seeds, not_unique / seeds,
      100 * time_covered / seeds);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
