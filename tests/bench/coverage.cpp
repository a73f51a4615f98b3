// The coverage study: coverage [REPLICATIONS [PROSTATE_FILE]]
#include "support/coverage.hpp"

#include <cstdio>

#include "support/cournot_game.hpp"
#include "support/custom.hpp"
#include "support/hard_problems.hpp"
#include "support/lasso.hpp"
#include "support/paper_problem.hpp"

namespace {

using namespace test;

/// `deviations` are the square roots of the diagonal of the efficient covariance Γ, where it is known.
void print(const std::string& name, const Coverage& c, const VectorXd& deviations = {}) {
  std::printf("%-31s %6.0f %6.1f %5.1f-%5.1f %7.1f %6d %6.1f %5.1f", name.c_str(), c.samples, 100 * c.region,
              100 * c.intervals.minCoeff(), 100 * c.intervals.maxCoeff(), 100 * c.simultaneous, c.failures,
              100 * c.warned, c.calls / c.samples);
  if (deviations.size() > 0)
    std::printf(" %5.2f %5.2f", c.squared_error * c.samples / deviations.squaredNorm(),
                (c.widths / deviations.array()).maxCoeff() * std::sqrt(c.samples) / (2 * 1.95996));
  std::printf("\n");
  std::fflush(stdout);
}

/// Γ is taken from one run of a million samples.
template <class O>
void clear_face(const std::string& name, const O& oracle, const Set& set, const VectorXd& truth,
                int replications) {
  const VectorXd deviations = 1000 * svip::solve(oracle, set, {.samples = 1000000}).standard_errors();
  for (const int k : {1000, 20000})
    print(name, solve_coverage(oracle, set, truth, {.samples = k}, replications), deviations);
  for (const int k : {1000, 20000})
    print("  without Jacobian",
          solve_coverage(without_jacobian(oracle), set, truth, {.samples = k}, replications), deviations);
}

void jumps(int replications) {
  for (const bool budget : {false, true}) {
    for (const double unit : {1.0, 1e-6, 1e6}) {
      const NewsvendorProblem p(unit, budget);
      print(svip::detail::text(budget ? "  with a budget" : "newsvendor", ", unit ", unit),
            solve_coverage(p.oracle, p.set, p.solution, {.samples = 20000}, replications), p.deviations);
    }
  }
  for (const double unit : {10.0, 1000.0})
    print(svip::detail::text("whole-number demand, mean ", unit),
          solve_coverage(WholeUnits(unit), Set::orthant(2), WholeUnits(unit).solution(), {.samples = 20000},
                         replications));
  for (const int k : {1000, 20000})
    print("quantile, raw units",
          solve_coverage(RawQuantile{}, Set(3), RawQuantile{}.solution(), {.samples = k}, replications));
}

void dependence(int replications) {
  const ActiveProblem p;
  const VectorXd deviations = 3 * p.gamma.diagonal().cwiseSqrt();
  for (const int k : {1000, 20000})
    for (const bool dependent : {false, true})
      print(dependent ? "  declared dependent" : "AR(1) 0.8, declared independent",
            solve_coverage(Autoregressive{p.oracle}, p.set, p.solution,
                           {.samples = k, .dependent = dependent}, replications),
            deviations);
}

/// One line per family: the worst of each figure over the sweep.
void sweep(int replications) {
  const int k = 1000;
  int family = 0;
  for (const auto& [h, sigma] : barely_active_family()) {
    Coverage worst{1, Eigen::ArrayXd::Ones(h.rows()), 1, 1, 0, k, 0};
    for (const bool first_is_clear : {false, true}) {
      for (const double t : {-3.0, -1.5, -0.7, 0.0, 0.5, 1.0, 2.0, 4.0}) {
        VectorXd w = VectorXd::Constant(h.rows(), t / std::sqrt(k));
        if (first_is_clear) w(0) = 30 / std::sqrt(k);
        const Coverage c = solve_coverage(barely_active(h, sigma, w), Set::orthant(h.rows()), w.cwiseMax(0.0),
                                          {.samples = k}, replications);
        worst.region = std::min(worst.region, c.region);
        worst.intervals = worst.intervals.min(c.intervals);
        worst.simultaneous = std::min(worst.simultaneous, c.simultaneous);
        worst.failures += c.failures;
        worst.warned = std::max(worst.warned, c.warned);
        worst.calls = std::max(worst.calls, c.calls);
      }
    }
    print(svip::detail::text("barely active ", ++family, ", worst"), worst);
  }
}

}  // namespace

int main(int argc, char** argv) try {
  const int replications = argc > 1 ? std::stoi(argv[1]) : 2000;
  if (replications < 1) throw std::invalid_argument("the number of replications must be positive");
  std::printf("%d replications. Standard errors: %.1f at 90%%, %.1f at 95%%, at most %.0f%% of the MSE.\n",
              replications, 100 * std::sqrt(0.09 / replications), 100 * std::sqrt(0.0475 / replications),
              100 * std::sqrt(2.0 / replications));
  std::printf("%-31s %6s %6s %11s %7s %6s %6s %5s %5s %5s\n", "", "k", "region", "intervals", "jointly",
              "failed", "warned", "calls", "MSE", "width");
  const ActiveProblem active;
  const VectorXd tens = VectorXd::Constant(2, 10);
  clear_face("complementarity", example::PaperProblem{}, Set::orthant(2), tens, replications);
  clear_face("active constraint", active.oracle, active.set, active.solution, replications);
  clear_face("logistic, raw units", RawLogistic{}, RawLogistic::set(), RawLogistic{}.solution, replications);
  clear_face("Cournot", example::CournotGame{}, example::CournotGame::set(), cournot_solution(),
             replications);
  print("complementarity, to width 0.5", solve_coverage(example::PaperProblem{}, Set::orthant(2), tens,
                                                        {.samples = 1000000, .width = 0.5}, replications));
  print("Cournot, two threads",
        solve_coverage(example::CournotGame{}, example::CournotGame::set(), cournot_solution(),
                       {.samples = 20000, .threads = 2}, replications));
  jumps(replications);
  dependence(replications);
  sweep(replications);
  if (argc < 3) return 0;
  for (const bool light : {true, false}) {
    VectorXd truth(17);
    truth << prostate_solution(light), prostate_solution(light).tail(8);
    print(light ? "lasso, penalty 0.45" : "lasso, penalty 1.49",
          solve_coverage(prostate_lasso(argv[2], light), lasso_cone(8), truth, {.samples = 3000},
                         replications));
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
