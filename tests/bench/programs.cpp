// Coverage of minimise, its optimal value, gap and outcomes: programs [REPLICATIONS [SAMPLES...]], or
// programs staircases
#include "support/programs.hpp"

#include <cmath>
#include <cstdio>

#include "support/convex.hpp"

namespace {

// One cell of a table, with a dash for what was not measured.
void print_cell(double value, int decimals) {
  if (std::isnan(value))
    std::printf(" %6s", "-");
  else
    std::printf(" %6.*f", decimals, value);
}

void measure_staircases() {
  using namespace test;
  struct Row {
    Index n;
    Index continuous;
    std::int64_t samples;
    int runs;
  };
  const std::vector<Row> rows{{200, 0, 1000, 20}, {60, 0, 1000, 400}, {60, 0, 20000, 40}, {40, 0, 1000, 40},
                              {10, 0, 1000, 400}, {10, 5, 1000, 400}, {3, 0, 200, 1000}};
  const auto lines = svip::replicate(std::ssize(rows), 2, [&](std::uint64_t i) {
    const auto [n, continuous, samples, runs] = rows[i];
    const Store store(n, continuous, false);
    const double by_map =
        n <= 10 ? run_study(make_study("", store.shop, store.set(), store.solution(), samples), 4).calls
                : NAN;
    return std::pair(cover(store, samples, runs), by_map);
  });
  std::printf("  n smooth      k  runs refused      x  value    gap  share passes  solve\n");
  for (std::size_t i = 0; const auto& [seen, by_map] : lines) {
    const auto [n, continuous, samples, runs] = rows[i++];
    std::printf("%3td %6td %6lld %5d %7.1f", n, continuous, static_cast<long long>(samples), runs,
                100 * seen.refused);
    print_cell(n <= 40 ? 100 * seen.variables : NAN, 1);
    std::printf(" %6.1f %6.1f %6.2f %6.0f", 100 * seen.value, 100 * seen.gap, seen.gap_share, seen.passes);
    print_cell(by_map, 0);
    std::printf("\n");
  }
}

}  // namespace

int main(int argc, char** argv) try {
  using namespace test;
  if (argc > 1 && std::string(argv[1]) == "staircases") return measure_staircases(), 0;
  const int runs = argc > 1 ? std::stoi(argv[1]) : 1000;
  std::vector<std::int64_t> sizes;
  for (int i = 2; i < argc; ++i) sizes.push_back(std::stoll(argv[i]));
  if (sizes.empty()) sizes = {1000, 20000};
  const std::vector<KnownProgram> programs = known_programs();
  const auto threads = static_cast<Index>(std::max(1U, std::thread::hardware_concurrency()));
  const auto shares = svip::replicate(
      std::ssize(programs) * std::ssize(sizes), threads,
      [&](std::uint64_t i) { return cover(programs[i / sizes.size()], sizes[i % sizes.size()], runs); });
  std::printf("%-26s %7s %6s %6s %6s %6s %6s  %s\n", "", "k", "warned", "calls", "x", "value", "gap",
              "outcomes");
  for (std::size_t i = 0; const ProgramCoverage& share : shares) {
    std::printf("%-26s %7lld %6.1f %6.0f %6.1f %6.1f %6.1f ", programs[i / sizes.size()].name.c_str(),
                static_cast<long long>(sizes[i % sizes.size()]), 100 * share.warned, share.calls,
                100 * share.minimiser, 100 * share.least, 100 * share.gap);
    for (const double covered : share.outcomes) std::printf(" %5.1f", 100 * covered);
    std::printf("\n");
    ++i;
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
