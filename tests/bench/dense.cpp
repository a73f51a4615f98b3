// Dense algebra on a chain of markets, against the least that it must do: dense [N], with N under 450
#include <cstdio>

#include "bench/timing.hpp"
#include "support/large.hpp"

int main(int argc, char** argv) try {
  using namespace test;
  constexpr Index samples = 20000;
  constexpr Index block = 250;
  const Index n = argc > 1 ? std::stol(argv[1]) : 400;
  const LargeProblem p = large_problem(Layout::chain, n);
  const auto bare = [&] {
    svip::Rng rng(1);
    VectorXd sample;
    VectorXd value(n);
    MatrixXd values(n, block);
    MatrixXd scatter = MatrixXd::Identity(n, n);
    for (Index i = 0; i < samples; ++i) {
      p.oracle.sample(rng, sample);
      p.oracle.map(p.oracle.solution, sample, value);
      values.col(i % block) = value;
      if (i % block == block - 1) scatter.selfadjointView<Eigen::Lower>().rankUpdate(values);
    }
    for (int inverse = 0; inverse < 3; ++inverse) scatter = svip::detail::inverted(scatter);
    bench::keep(scatter(0, 0));
  };
  const auto library = [&] {
    bench::keep(large_coverage(p, svip::solve(p.oracle, p.set, {.samples = samples})).inside);
  };
  const auto seconds = bench::race({library, bare}, 1e9, 1);
  std::printf(
      "n = %ld: solve %.2f s; drawing, one covariance product and three inverses %.2f s; ratio %.1f\n",
      static_cast<long>(n), seconds[0], seconds[1], seconds[0] / seconds[1]);
  const LargeProblem small = large_problem(Layout::chain, 300);
  std::printf("n = 300 without a Jacobian: %.1f calls a sample\n",
              static_cast<double>(
                  svip::solve(small.without_jacobian(), small.set, {.samples = samples}).oracle_calls()) /
                  samples);

  VectorXd draws(1000);
  svip::Rng rng(1);
  const auto times = [&](auto fill) {
    return [&draws, fill] {
      for (int round = 0; round < 1000; ++round) fill();
      bench::keep(draws(0));
    };
  };
  const auto ns = bench::race({times([&] {
                                 for (double& draw : draws) draw = rng.normal();
                               }),
                               times([&] { rng.fill_normal(draws); })},
                              1e6, 5);
  std::printf("normal %.1f ns, fill_normal %.1f ns a draw; ratio %.1f\n", ns[0], ns[1], ns[0] / ns[1]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
