// Coverage of minimise, its optimal value and outcomes: programs [REPLICATIONS [SAMPLES...]]
#include "support/programs.hpp"

#include <cstdio>

int main(int argc, char** argv) try {
  using namespace test;
  const int runs = argc > 1 ? std::stoi(argv[1]) : 1000;
  std::vector<std::int64_t> sizes;
  for (int i = 2; i < argc; ++i) sizes.push_back(std::stoll(argv[i]));
  if (sizes.empty()) sizes = {1000, 20000};
  const std::vector<KnownProgram> programs = known_programs();
  const auto threads = static_cast<Index>(std::max(1U, std::thread::hardware_concurrency()));
  const auto shares = svip::replicate(
      std::ssize(programs) * std::ssize(sizes), threads,
      [&](std::uint64_t i) { return cover(programs[i / sizes.size()], sizes[i % sizes.size()], runs); });
  std::printf("%-26s %7s %6s %6s %6s %6s  %s\n", "", "k", "warned", "calls", "x", "value", "outcomes");
  for (std::size_t i = 0; const ProgramCoverage& share : shares) {
    std::printf("%-26s %7lld %6.1f %6.0f %6.1f %6.1f ", programs[i / sizes.size()].name.c_str(),
                static_cast<long long>(sizes[i % sizes.size()]), 100 * share.warned, share.calls,
                100 * share.minimiser, 100 * share.least);
    for (const double covered : share.outcomes) std::printf(" %5.1f", 100 * covered);
    std::printf("\n");
    ++i;
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
