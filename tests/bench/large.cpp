// Sparse algebra against drawing each sample and evaluating F on it once: large [N [RUNS [PART OF THE NAME]]]
// The memory is the process's peak, so it is that of one problem only if the name picks one.
// It takes 20,000 samples, or 1,000 from a million variables on.
// How the time grows with the size: large sizes
#include "support/large.hpp"

#include <sys/resource.h>

#include <cstdio>
#include <ctime>

namespace {

using namespace test;

double now() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

void measure(const std::string& name, const LargeProblem& p, bool with_jacobian, int runs,
             std::int64_t samples) {
  constexpr std::int64_t part = 10;  // of the samples, that the bare loop is timed on
  const Index n = p.set.dimension();
  svip::Rng rng(1);
  VectorXd sample;
  VectorXd value(n);
  volatile double sink = 0;
  const double begun = now();
  for (std::int64_t i = 0; i < samples / part; ++i) {
    p.oracle.sample(rng, sample);
    p.oracle.map(p.oracle.solution, sample, value);
    sink = sink + value(0);
  }
  const double drawn = now();
  LargeCoverage mean;
  double calls = 0;
  std::string notes;
  for (std::uint64_t seed = 0; seed < static_cast<std::uint64_t>(runs); ++seed) {
    const svip::Options options{.samples = samples, .seed = seed, .sparse = true};
    const auto fit = with_jacobian ? svip::solve(p.oracle, p.set, options)
                                   : svip::solve(p.without_jacobian(), p.set, options);
    if (!fit.ok()) throw std::runtime_error(name + ": " + fit.message());
    const LargeCoverage c = large_coverage(p, fit);
    mean = {mean.inside + c.inside / runs, mean.near_bound + c.near_bound / runs};
    calls += static_cast<double>(fit.oracle_calls()) / static_cast<double>(samples) / runs;
    if (!fit.warnings().empty()) notes = fit.warnings().front().substr(0, 40);
    if (fit.samples() < samples) notes += " dropped a stage";
  }
  const double seconds = (now() - drawn) / runs;
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  std::printf("%-26s %7ld %7.2f %6.1f %6.2f %7.1f %7.1f %7.1f %s\n", name.c_str(), static_cast<long>(n),
              seconds, seconds / (part * (drawn - begun)), calls,
              static_cast<double>(usage.ru_maxrss) / static_cast<double>(n), 100 * mean.inside,
              100 * mean.near_bound, notes.c_str());
}

/// With default options.
template <class O>
double seconds_of(const O& oracle, const Set& set) {
  const double begun = now();
  if (const auto fit = svip::solve(oracle, set); !fit.ok()) throw std::runtime_error(fit.message());
  return now() - begun;
}

void compare_sizes() {
  const auto chain = [](Index n) {
    const LargeProblem p = large_problem(Layout::chain, n);
    return seconds_of(p.without_jacobian(), p.set);
  };
  const double beyond = chain(5001);
  for (const Index n : {400, 450, 1500, 5000})
    std::printf("chain, n = %ld: %.2f times n = 5001, which takes %.2f s\n", static_cast<long>(n),
                chain(n) / beyond, beyond);
  const auto obstacle = [](Index n) {
    const LargeProblem p = obstacle_problem(n);
    return seconds_of(p.oracle, p.set);
  };
  const double small = obstacle(10000);
  std::printf("obstacle, n = 100000: %.1f times n = 10000, which takes %.2f s\n", obstacle(100000) / small,
              small);
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc > 1 && std::string(argv[1]) == "sizes") return compare_sizes(), 0;
  const Index n = argc > 1 ? std::stol(argv[1]) : 10000;
  const int runs = argc > 2 ? std::stoi(argv[2]) : 1;
  std::printf("%-26s %7s %7s %6s %6s %7s %7s %7s\n", "", "n", "seconds", "ratio", "calls", "kB each",
              "inside", "near");
  const auto run = [&](const std::string& name, Layout layout, bool with_jacobian, double correlation = 0,
                       double bend = 0, double crowding = 0) {
    if (argc > 3 && name.find(argv[3]) == std::string::npos) return;
    LargeProblem p = large_problem(layout, n);
    std::tie(p.oracle.correlation, p.oracle.bend, p.oracle.crowding) =
        std::tuple(correlation, bend, crowding);
    measure(name, p, with_jacobian, runs, n < 1000000 ? 20000 : 1000);
  };
  run("chain with a Jacobian", Layout::chain, true);
  run("chain by differences", Layout::chain, false);
  run("bent chain", Layout::chain, false, 0, 1);
  run("crowded chain", Layout::chain, true, 0, 0, 0.1);
  run("grid, correlated", Layout::grid, true, 0.4);
  run("random graph", Layout::random_graph, false);
  run("simplices", Layout::simplices, true);
  run("network, correlated", Layout::network, true, 0.4);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
