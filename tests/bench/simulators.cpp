// What a budget of calls and Latin hypercubes give: simulators [RUNS]
#include "support/simulators.hpp"

#include <cstdio>
#include <thread>

#include "bench/timing.hpp"
#include "support/queue_network.hpp"

namespace {

using namespace test;

/// Over all coordinates. A refusal counts as a miss.
struct Figures {
  double covers = 0;
  double width = 0;  // the median
};

Figures measure(const std::function<svip::Result<double>(std::uint64_t)>& solve, const VectorXd& solution,
                int runs) {
  Figures figures;
  std::vector<double> widths;
  for (const svip::Result<double>& fit : svip::replicate(runs, 2, solve)) {
    for (Index j = 0; j < solution.size(); ++j) {
      widths.push_back(fit.ok() ? fit.interval(j).width() : INFINITY);
      figures.covers += fit.ok() && fit.interval(j).contains(solution(j)) ? 100 : 0;
    }
  }
  std::sort(widths.begin(), widths.end());
  return {figures.covers / static_cast<double>(widths.size()), widths[widths.size() / 2]};
}

Figures measure(const Study& study, int runs) {
  return measure([&](std::uint64_t seed) { return study.solve(seed); }, study.solution, runs);
}

Figures by_sda(const Simulated& problem, std::int64_t calls, double scale, int runs) {
  const auto run = [&](std::uint64_t seed) {
    svip::Sda sda(problem.oracle, Set(problem.size()), svip::MixingStep(scale));
    svip::RandomScaling estimator(sda);
    svip::Rng rng(seed);
    sda.run(calls, rng, estimator);
    return estimator.for_average(sda);
  };
  return measure(run, problem.solution, runs);
}

/// The step scale, among powers of two, whose intervals are narrowest on a few runs.
double best_scale(const Simulated& problem, std::int64_t calls) {
  constexpr int few_runs = 40;
  double best = 0;
  double narrowest = INFINITY;
  for (int power = -4; power <= 9; ++power) {
    const Figures figures = by_sda(problem, calls, std::ldexp(1.0, power), few_runs);
    if (figures.covers >= 88 && figures.width < narrowest)
      best = std::ldexp(1.0, power), narrowest = figures.width;
  }
  return best;
}

void print_budgets(int runs) {
  std::printf("%-18s %3s %7s %14s %14s %14s %14s\n", "width (covers)", "n", "calls", "solve", "loss alone",
              "Sda, best step", "a 16th of it");
  for (const Index n : {2, 10}) {
    for (const Simulated& problem : {supply_curves(n), stock_levels(n), median_fit(n)}) {
      for (const std::int64_t calls : {1000 * n, 10000 * n}) {
        const int own_runs = runs * 2 / static_cast<int>(n);
        const double scale = best_scale(problem, calls);
        std::printf("%-18s %3td %7lld", problem.name.c_str(), n, static_cast<long long>(calls));
        for (const Figures& figures :
             {measure(problem.study({.calls = calls}), own_runs),
              measure(problem.loss_study({.calls = 2 * n * calls}), own_runs),
              by_sda(problem, calls, scale, own_runs), by_sda(problem, calls, scale / 16, own_runs)})
          std::printf(" %7.2f (%4.1f)", figures.width / problem.efficient_width(calls), figures.covers);
        std::puts("");
      }
    }
  }
}

void print_rare_events(int runs) {
  std::printf("\n%-18s %7s %7s %7s %7s\n", "99% quantile", "refused", "warned", "missed", "silent");
  for (const std::int64_t calls : {1000, 3000, 10000, 50000}) {
    const Outcome o = run_study(stock_levels(1, 0.99).study({.calls = calls}), runs);
    std::printf("%6lld %-11s %7.1f %7.1f %7.1f %7.1f\n", static_cast<long long>(calls), "calls",
                100 * o.refused, 100 * o.warned, 100 * o.misses(0), 100 * o.silent_misses(0));
  }
}

void print_strata(int runs) {
  using example::QueueNetwork;
  const auto queues = [](const svip::Options& options) {
    return svip::minimise(QueueNetwork{}, QueueNetwork::set(), options, Eigen::Vector3d::Ones());
  };
  const VectorXd reference =
      queues(
          {.samples = 2000000, .seed = 1U << 30U, .threads = 2, .sampling = svip::Sampling::latin_hypercube})
          .estimate();
  std::vector<Study> studies{supply_curves(3).study({}),
                             stock_levels(3).study({}),
                             median_fit(3).study({}),
                             {"queues", queues, reference, 0}};
  std::printf("\n%-18s %14s %14s %14s\n", "stratified", "1,000 samples", "10,000 samples", "10,000 calls");
  for (Study& study : studies) {
    std::printf("%-18s", study.name.c_str());
    for (const svip::Options& options :
         {svip::Options{.samples = 1000}, svip::Options{}, svip::Options{.calls = 10000}}) {
      study.options = options;
      const Figures figures = measure(stratified(study), runs / 2);
      std::printf(" %7.2f (%4.1f)", figures.width / measure(study, runs / 8).width, figures.covers);
    }
    std::puts("");
  }
}

void print_threads() {
  for (Simulated problem : {supply_curves(3), stock_levels(3)}) {
    problem.oracle.map = [map = problem.oracle.map](const VectorXd& x, const VectorXd& s, VectorXd& out) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      map(x, s, out);
    };
    const auto calls = [&](Index threads) {
      return static_cast<double>(problem.study({.threads = threads, .calls = 3000}).solve(0).oracle_calls());
    };
    double one = 0;
    double two = 0;
    const std::vector<double> times = bench::race({[&] { one = calls(1); }, [&] { two = calls(2); }}, 1, 5);
    std::printf("%s, 3,000 calls of 1 ms: two threads are %.2f times as fast\n", problem.name.c_str(),
                (times[0] / one) / (times[1] / two));
  }
}

}  // namespace

int main(int argc, char** argv) try {
  const int runs = argc > 1 ? std::stoi(argv[1]) : 1000;
  print_budgets(runs);
  print_rare_events(runs);
  print_strata(runs);
  print_threads();
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
