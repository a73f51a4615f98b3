// The table of estimators, on the complementarity problem at k = 20,000: estimators [REPLICATIONS]
#include <cstdio>

#include "bench/heap.hpp"
#include "bench/timing.hpp"
#include "support/coverage.hpp"
#include "support/custom.hpp"
#include "support/paper_problem.hpp"
#include "support/path_estimators.hpp"

namespace {

using namespace test;
using example::PaperProblem;
using Fit = std::function<svip::Result<double>(std::uint64_t)>;
constexpr std::int64_t k = 20000;

/// The paper's steps, with the observer that `make` builds and the result that `read` takes from it.
template <class Make, class Read>
Fit observed(Make make, Read read) {
  return [=](std::uint64_t seed) {
    svip::Rng rng(seed);
    svip::Sda sda(PaperProblem{}, Set::orthant(2), svip::PowerStep{0.5, 0.81});
    auto observer = make(sda);
    sda.run(k, rng, observer);
    return read(observer, sda);
  };
}

/// The heap that an estimator of 200 variables takes, in kB.
template <class Make>
double memory(Make make) {
  const svip::Sda sda(shifted_identity(VectorXd::Ones(200)), Set(200), svip::PowerStep{0.5, 0.81});
  const double before = bench::heap_bytes();
  const auto observer = make(sda);
  const double bytes = bench::heap_bytes() - before;
  bench::keep(static_cast<double>(sizeof observer));
  return bytes / 1000;
}

template <class O>
double solve_memory(const O& oracle, bool dependent = false) {
  double most = 0;
  const double before = bench::heap_bytes();
  svip::solve(oracle, Set(200),
              {.samples = 8000, .dependent = dependent, .progress = [&](const svip::Progress& /*now*/) {
                 most = std::max(most, bench::heap_bytes() - before);
               }});
  return most / 1000;
}

}  // namespace

int main(int argc, char** argv) try {
  const int replications = argc > 1 ? std::stoi(argv[1]) : 4000;
  if (replications < 1) throw std::invalid_argument("the number of replications must be positive");
  const auto row = [&](const char* name, const Fit& fit, double full, double diagonal = 0) {
    const Coverage c = measure_coverage(fit, VectorXd{{10, 10}}, replications);
    const double ns = bench::race({[&] { bench::keep(fit(0).estimate()(0)); }}, k, 50)[0];
    std::printf("| %s | %.1f | %.1f | %.2f | %.0f | %.0f", name, 100 * c.intervals.minCoeff(), 100 * c.region,
                c.widths(0) / (2 * 1.95996 * std::sqrt(839.0 / 9 / k)), ns, full);
    if (diagonal > 0) std::printf(" (%.0f)", diagonal);
    std::printf(" |\n");
  };
  std::printf("| Estimator | 95%% intervals | 90%% region | Width | ns a sample | kB (diagonal) |\n");
  const Set set = Set::orthant(2);
  const Affine large = shifted_identity(VectorXd::Ones(200));
  row(
      "solve",
      [&](std::uint64_t seed) { return svip::solve(PaperProblem{}, set, {.samples = k, .seed = seed}); },
      solve_memory(large));
  row(
      "solve, no Jacobian",
      [&](std::uint64_t seed) {
        return svip::solve(without_jacobian(PaperProblem{}), set, {.samples = k, .seed = seed});
      },
      solve_memory(without_jacobian(large)));
  row(
      "solve, dependent",
      [&](std::uint64_t seed) {
        return svip::solve(PaperProblem{}, set, {.samples = k, .seed = seed, .dependent = true});
      },
      solve_memory(large, true));
  const auto corrected = [](const auto& sda) { return svip::Corrected(sda, Set::orthant(sda.dimension())); };
  row("Corrected",
      observed(corrected, [](const auto& observer, const auto& sda) { return observer.result(sda); }),
      memory(corrected));
  const auto path = [&](const char* name, PathMethod method, auto make) {
    const auto in = [&](svip::Form form) { return memory([&](const auto& sda) { return make(sda, form); }); };
    row(
        name, [&](std::uint64_t seed) { return path_fit(method, PaperProblem{}, set, 1, k, seed); },
        in(svip::Form::full), in(svip::Form::diagonal));
  };
  path("RandomScaling", PathMethod::random_scaling,
       [](const auto& sda, auto form) { return svip::RandomScaling(sda, form); });
  path("EqualBatches", PathMethod::equal_batches,
       [](const auto& sda, auto form) { return svip::EqualBatches(sda, form); });
  path("Replications", PathMethod::replications,
       [](const auto& sda, auto form) { return svip::Replications(sda, form); });
  const auto average = [](const auto& observer, const auto& sda) { return observer.for_average(sda); };
  const auto plug_in = [](const auto& sda) { return svip::PlugIn(sda); };
  const auto batch_means = [](const auto& sda) { return svip::BatchMeans(sda); };
  row("PlugIn", observed(plug_in, average), memory(plug_in));
  row("BatchMeans", observed(batch_means, average), memory(batch_means));

  std::printf("\nRandom scaling's critical values at 90, 95 and 99%%\n");
  for (const int r : {1, 2, 3, 4, 5, 10, 20}) {
    std::printf("r = %2d:", r);
    for (const double level : {0.9, 0.95, 0.99})
      std::printf(" %8.1f", svip::random_scaling_critical_value(level, r));
    std::printf("\n");
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
