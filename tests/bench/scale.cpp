// Time and memory as the variables, the samples and the threads grow.
#include <cstdio>
#include <svip/svip.hpp>

#include "bench/heap.hpp"
#include "bench/timing.hpp"
#include "support/affine_problem.hpp"
#include "support/cournot_game.hpp"
#include "support/paper_problem.hpp"

namespace {

using namespace test;

/// F = x − 0.5 − ξ, with uniform noise in every variable.
struct Separable {
  using Vector = VectorXd;
  using Sample = VectorXd;
  Index n;

  void sample(svip::Rng& rng, Sample& s) const {
    s.resize(n);
    for (double& entry : s) entry = rng.uniform(-1, 1);
  }
  static void map(const Vector& x, const Sample& s, Vector& out) { out = (x - s).array() - 0.5; }
};

/// The same steps and random-scaling sums in one fused loop, without checks.
void hand_written(Index n, int steps) {
  svip::Rng rng(1);
  const VectorXd lower = VectorXd::Zero(n);
  const VectorXd upper = VectorXd::Ones(n);
  VectorXd noise = lower;
  VectorXd z = lower;
  VectorXd average = lower;
  VectorXd first = lower;
  VectorXd second = lower;
  for (int k = 1; k <= steps; ++k) {
    Separable{n}.sample(rng, noise);
    const double alpha = std::pow(k, -0.51);
    const double weight = static_cast<double>(k) * k;
    for (Index j = 0; j < n; ++j) {
      const double x = std::min(std::max(-z(j), lower(j)), upper(j));
      z(j) += alpha * (x - noise(j) - 0.5);
      average(j) += (x - average(j)) * (1.0 / k);
      first(j) += weight * average(j);
      second(j) += weight * average(j) * average(j);
    }
  }
  bench::keep(first.sum() + second.sum());
}

void measure_large(const char* name, const Set& set, int steps, bool against_hand) {
  const Index n = set.dimension();
  double bytes = 0;
  const auto library = [&] {
    const double before = bench::heap_bytes();
    svip::Rng rng(1);
    svip::Sda sda(Separable{n}, set, svip::MixingStep(1));
    svip::RandomScaling scaling(sda, svip::Form::diagonal);
    sda.run(steps, rng, scaling);
    bytes = bench::heap_bytes() - before;
    bench::keep(scaling.for_average(sda).interval(0).lower);
  };
  const auto ns = bench::race({library, [&] { hand_written(n, against_hand ? steps : 0); }},
                              static_cast<double>(n) * steps, 3);
  std::printf("%-9s n = %6td, k = %4d: %5.2f ns and %3.0f bytes a variable", name, n, steps, ns[0],
              bytes / static_cast<double>(n));
  if (against_hand) std::printf("; hand-written %.2f ns, ratio %.2f", ns[1], ns[0] / ns[1]);
  std::printf("\n");
}

void measure_solve(Index n, std::int64_t samples) {
  double most = 0;
  const double before = bench::heap_bytes();
  const svip::Options options{.samples = samples, .progress = [&](const svip::Progress& /*now*/) {
                                most = std::max(most, bench::heap_bytes() - before);
                              }};
  const auto run = [&] {
    bench::keep(svip::solve(shifted_identity(VectorXd::Ones(n)), Set::orthant(n), options).interval(0).lower);
  };
  const double ns = bench::race({run}, static_cast<double>(samples), 1)[0];
  std::printf("solve     n = %6td, k = %7jd: %5.0f ns a sample, %5.0f kB between stages\n", n,
              static_cast<std::intmax_t>(samples), ns, most / 1000);
}

/// How late a run ends after its time limit, at worst, with a third of the bounds active.
void measure_stopping(Index n) {
  const auto oracle = svip::make_oracle<VectorXd>(
      [n](svip::Rng& rng) -> VectorXd {
        return VectorXd::NullaryExpr(n, [&] { return rng.uniform(-1, 1); });
      },
      [centre = VectorXd::LinSpaced(n, -1, 2).eval()](const VectorXd& x, const VectorXd& s, VectorXd& out) {
        out = x - centre - s;
      },
      [](const VectorXd& /*x*/, const VectorXd& /*s*/, MatrixXd& out) { out.diagonal().setOnes(); });
  double worst = 0;
  for (const double seconds : {1, 3, 5, 7, 9, 11, 13, 15}) {
    const auto run = [&] {
      bench::keep(
          svip::solve(oracle, Set::orthant(n), {.samples = 100000000, .warm_up = 4 * n, .seconds = seconds})
              .estimate()(0));
    };
    worst = std::max(worst, bench::race({run}, 1e9, 1)[0] - seconds);
  }
  std::printf("solve     n = %6td: ends at most %.2f s after its time limit\n", n, worst);
}

template <class O>
void measure_threads(const char* name, const O& oracle, const Set& set, std::int64_t samples) {
  const auto on = [&](Index threads) {
    return [&, threads] {
      bench::keep(svip::solve(oracle, set, {.samples = samples, .threads = threads}).interval(0).lower);
    };
  };
  const auto ns = bench::race({on(1), on(2)}, static_cast<double>(samples), 5);
  std::printf("%-15s k = %8jd: one thread %.1f ns, two %.1f ns, speed-up %.2f\n", name,
              static_cast<std::intmax_t>(samples), ns[0], ns[1], ns[0] / ns[1]);
}

}  // namespace

int main() try {
  for (const auto& [n, steps] : {std::pair(10000, 300), std::pair(100000, 300), std::pair(100000, 3000)})
    measure_large("box", Set::box(VectorXd::Zero(n), VectorXd::Ones(n)), steps, true);
  for (const std::size_t blocks : {1000U, 10000U})
    measure_large("simplices", Set::product(std::vector<Set>(blocks, Set::simplex(10))), 300, false);
  for (const Index n : {10, 100})
    for (const int samples : {100000, 1000000}) measure_solve(n, samples);
  measure_stopping(1000);
  measure_threads("complementarity", example::PaperProblem{}, Set::orthant(2), 50000000);
  for (const int samples : {100000, 3000000})
    measure_threads("Cournot", example::CournotGame{}, example::CournotGame::set(), samples);
  const auto study = [](Index threads) {
    return [threads] {
      const auto one = [](std::uint64_t seed) {
        return svip::solve(example::PaperProblem{}, Set::orthant(2), {.seed = seed}).estimate()(0);
      };
      bench::keep(svip::replicate(1000, threads, one).back());
    };
  };
  const auto ns = bench::race({study(1), study(2)}, 1, 5);
  std::printf("replicate, 1000 runs of solve: speed-up %.2f\n", ns[0] / ns[1]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
