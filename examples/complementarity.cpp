// Solves the complementarity problem of Yan and Liu, then repeats their study: three tables and two figures.
#include <cstdio>
#include <filesystem>
#include <iostream>
#include <numbers>
#include <svip/svg.hpp>
#include <svip/svip.hpp>
#include <thread>

#include "support/paper_problem.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::Vector2d;
using Result = svip::Result<double>;

constexpr std::size_t replications = 2000;
constexpr std::array sizes{1000, 2000, 5000};
constexpr std::array names{"average, plug-in", "average, batch means", "last iterate, plug-in", "solve"};
enum Method : std::size_t { plug_in_average, batch_average, plug_in_last, automatic };

/// The results of every replication, by method and sample size.
using Study = std::array<std::array<std::vector<Result>, 3>, 4>;

/// The exact answers, from the moments of the uniform noise.
struct Truth {
  svip::PowerStep step{0.5, 0.81};
  Matrix2d jacobian{{1, 0.5}, {1, 2}};
  Vector2d solution = jacobian.inverse() * Vector2d(15, 30);
  Matrix2d noise = ((Matrix2d{{4, 1}, {4, 16}} * solution.cwiseAbs2() + Vector2d(4, 4)) / 12).asDiagonal();
  Matrix2d gamma = jacobian.inverse() * noise * jacobian.inverse().transpose();
  Matrix2d last = svip::solve_lyapunov(jacobian, noise);

  [[nodiscard]] const Matrix2d& limit(std::size_t method) const {
    return method == plug_in_last ? last : gamma;
  }
  /// An estimate's covariance is this times its limit.
  [[nodiscard]] double rate(std::size_t method, int k) const {
    return method == plug_in_last ? step(k) : 1.0 / k;
  }
};

Result solve_once(int samples, std::uint64_t seed) {
  return svip::solve(example::PaperProblem{}, svip::Polyhedron<double>::orthant(2),
                     {.samples = samples, .seed = seed});
}

/// By sample size, and then by method.
std::vector<Result> run_replication(const Truth& truth, std::uint64_t replication) {
  svip::Rng rng(1, replication);
  svip::Sda sda(example::PaperProblem{}, svip::Polyhedron<double>::orthant(2), truth.step);
  svip::PlugIn plug_in(sda);
  svip::BatchMeans batch_means(sda);
  std::vector<Result> results;
  for (const int k : sizes) {
    sda.run(k - sda.steps(), rng, plug_in, batch_means);
    results.push_back(plug_in.for_average(sda));
    results.push_back(batch_means.for_average(sda));
    results.push_back(plug_in.for_last(sda));
    results.push_back(solve_once(k, replication));
  }
  return results;
}

Study run_study(const Truth& truth) {
  const auto threads = static_cast<svip::Index>(std::max(1U, std::thread::hardware_concurrency()));
  Study study;
  for (std::vector<Result>& results : svip::replicate(replications, threads, [&](std::uint64_t replication) {
         return run_replication(truth, replication);
       }))
    for (std::size_t i = 0; i < results.size(); ++i)
      study[i % names.size()][i / names.size()].push_back(std::move(results[i]));
  return study;
}

void print_variances(const Study& study, const Truth& truth) {
  // The paper's figures, by method: both diagonal entries at k = 1,000, then at k = 5,000.
  constexpr std::array<std::array<double, 4>, 3> paper{
      {{114.07, 86.52, 112.05, 83.15}, {23.25, 22.87, 27.61, 27.57}, {30.63, 52.84, 30.42, 50.94}}};
  std::printf("\nTables 1-2. Mean diagonal of the estimated limit covariance\n");
  std::printf("%-22s %6s %18s %18s %18s\n", "", "k", "svip", "paper", "exact");
  for (std::size_t method = 0; method < names.size(); ++method) {
    for (const std::size_t s : {0U, 2U}) {
      Vector2d mean = Vector2d::Zero();
      for (const Result& result : study[method][s]) mean += result.covariance().diagonal();
      mean /= replications * truth.rate(method, sizes[s]);
      std::printf("%-22s %6d %10.2f %7.2f ", names[method], sizes[s], mean(0), mean(1));
      if (method == automatic) std::printf("%18s", "");
      if (method != automatic) std::printf("%10.2f %7.2f", paper[method][s], paper[method][s + 1]);
      std::printf(" %10.2f %7.2f\n", truth.limit(method)(0, 0), truth.limit(method)(1, 1));
    }
  }
  std::printf("The paper's plug-in figures for the average lack a transpose.\n");
}

void print_coverage(const Study& study, const Truth& truth) {
  constexpr std::array<std::array<int, 3>, 3> paper{{{82, 84, 88}, {14, 14, 20}, {83, 83, 86}}};
  std::printf("\nTable 3. Coverage of 90%% regions in percent: svip +- standard error [paper]\n%-22s", "k");
  for (const int k : sizes) std::printf("%19d", k);
  for (std::size_t method = 0; method < names.size(); ++method) {
    std::printf("\n%-22s", names[method]);
    for (std::size_t s = 0; s < sizes.size(); ++s) {
      double p = 0;
      for (const Result& result : study[method][s])
        p += result.region(0.9).contains(truth.solution) ? 1.0 / replications : 0;
      std::printf("%7.1f +- %.1f", 100 * p, 100 * std::sqrt(p * (1 - p) / replications));
      method == automatic ? std::printf("     ") : std::printf(" [%d]", paper[method][s]);
    }
  }
  std::printf("\nWith these steps and so few samples, the paper's methods cover less than they claim.\n");
}

/// A kernel estimate of the density of x₁'s standardised error, against its normal limit.
svip::svg::Panel density_panel(const Study& study, const Truth& truth, Method method) {
  const Eigen::ArrayXd grid = Eigen::ArrayXd::LinSpaced(121, -5, 5);
  const auto normal = [&](double mean, double deviation) -> Eigen::ArrayXd {
    return (-0.5 * ((grid - mean) / deviation).square()).exp() /
           (deviation * std::sqrt(2 * std::numbers::pi));
  };
  const auto points = [&](const Eigen::ArrayXd& density) {
    Eigen::Matrix2Xd both(2, grid.size());
    both << grid.matrix().transpose(), density.matrix().transpose();
    return both;
  };
  svip::svg::Panel panel{method == plug_in_last ? "Last iterate" : "Average",
                         "error in x₁ / asymptotic standard error",
                         "density",
                         {{"standard normal", "black", points(normal(0, 1)), true}}};
  constexpr std::array colours{"#e69f00", "#009e73", "#0072b2"};
  for (std::size_t s = 0; s < sizes.size(); ++s) {
    const double error = std::sqrt(truth.rate(method, sizes[s]) * truth.limit(method)(0, 0));
    Eigen::ArrayXd density = Eigen::ArrayXd::Zero(grid.size());
    for (const Result& result : study[method][s])
      density += normal((result.estimate()(0) - truth.solution(0)) / error, 0.25) / replications;
    panel.curves.push_back(
        {std::string("k = ").append(std::to_string(sizes[s])), colours[s], points(density)});
  }
  return panel;
}

/// The first replication's regions, against the exact one around the solution.
svip::svg::Panel ellipse_panel(const Study& study, const Truth& truth, std::size_t s) {
  using svip::svg::outline;
  const Eigen::Matrix2Xd cross =
      (0.04 * Eigen::Matrix2Xd{{-1, 1, 0, 0, 0}, {0, 0, 0, -1, 1}}).colwise() + truth.solution;
  return {std::string("90% regions, k = ").append(std::to_string(sizes[s])),
          "x₁",
          "x₂",
          {{"solution", "black", cross},
           {"true covariance", "black", outline<double>({truth.solution, truth.gamma / sizes[s], 0.9}), true},
           {names[automatic], "#009e73", outline(study[automatic][s].front().region(0.9))},
           {"paper: plug-in", "#0072b2", outline(study[plug_in_average][s].front().region(0.9))},
           {"paper: batch means", "#d55e00", outline(study[batch_average][s].front().region(0.9))}}};
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc > 2 || (argc == 2 && argv[1][0] == '-')) {
    std::cout << "Usage: complementarity [FOLDER]\nWrites densities.svg and ellipses.svg to FOLDER (default: "
                 "here).\n";
    return std::string_view(argv[1]) == "--help" ? 0 : 2;
  }
  const std::filesystem::path folder = argc == 2 ? argv[1] : ".";
  std::filesystem::create_directories(folder);

  const Truth truth;
  std::cout << "One run of solve. The solution is (" << truth.solution(0) << ", " << truth.solution(1)
            << ").\n"
            << solve_once(sizes.back(), 0) << "\nThe paper's study, with " << replications
            << " replications.\n"
            << std::flush;
  const Study study = run_study(truth);
  print_variances(study, truth);
  print_coverage(study, truth);

  svip::svg::Figure({density_panel(study, truth, plug_in_average), density_panel(study, truth, plug_in_last)})
      .save((folder / "densities.svg").string());
  svip::svg::Figure(
      {ellipse_panel(study, truth, 0), ellipse_panel(study, truth, 1), ellipse_panel(study, truth, 2)})
      .save((folder / "ellipses.svg").string());
  std::cout << "\nWrote " << folder / "densities.svg"
            << " and " << folder / "ellipses.svg"
            << ".\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
