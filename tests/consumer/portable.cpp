// What must work on every platform: each front door, and a checkpoint that is saved over and resumed.
#include <cstdio>
#include <iostream>
#include <svip/svg.hpp>
#include <svip/svip.hpp>

namespace {

using Eigen::VectorXd;

struct Mean {
  using Vector = VectorXd;
  using Sample = double;
  static double sample(svip::Rng& rng) { return 3 + rng.normal(); }
  static void map(const Vector& x, double s, Vector& out) { out(0) = x(0) - s; }
};

struct Median {
  using Vector = VectorXd;
  using Sample = double;
  static double sample(svip::Rng& rng) { return static_cast<double>(rng() % 5); }
  static double loss(const Vector& x, double s) { return std::abs(x(0) - s); }
};

}  // namespace

int main() try {
  const svip::Polyhedron<double> line(1);
  const char* path = "portable.svip";
  std::remove(path);
  for (const int samples : {2000, 4000}) svip::solve(Mean{}, line, {.samples = samples, .checkpoint = path});
  const auto resumed = svip::solve(Mean{}, line, {.samples = 8000, .checkpoint = path});
  const auto next = [i = 0](auto& row, double& y) mutable {
    row(0) = i % 7;
    y = 2 * row(0) + i % 2;
    return i++ < 5000;
  };
  std::cout << resumed;
  svip::write_json(std::cout, resumed);
  svip::svg::Figure({svip::svg::intervals(resumed)}).write(std::cout);
  return resumed.estimate() == svip::solve(Mean{}, line, {.samples = 8000}).estimate() &&
                 svip::solve(Mean{}, line, {.sparse = true}).interval(0, 0.9999).contains(3) &&
                 svip::minimise(Median{}, line).interval(0).contains(2) &&
                 svip::regress_stream(1, next).interval(1, 0.9999).contains(2)
             ? 0
             : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}
