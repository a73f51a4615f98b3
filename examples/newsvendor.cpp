// Stock levels for random demand, from a map that jumps and has no Jacobian. A long run shows a progress bar,
// stops on Ctrl-C with what it has, and can be resumed.
#include "support/newsvendor.hpp"

#include <csignal>
#include <svip/svip.hpp>

#include "support/arguments.hpp"
#include "support/progress_bar.hpp"

namespace {

std::atomic<bool> interrupted = false;

void run(const example::Arguments& arguments) {
  if (arguments.has("--help") || !arguments.files.empty()) {
    std::cout << "Usage: newsvendor [--samples COUNT] [--threads COUNT] [--checkpoint FILE]\n";
    return;
  }
  std::signal(SIGINT, [](int /*signal*/) { interrupted = true; });
  const auto solve = [&](const char* title, const svip::Polyhedron<double>& set,
                         const std::string& checkpoint) {
    const auto fit = [&] {
      example::ProgressBar bar;
      return svip::solve(example::Newsvendor{}, set,
                         {.samples = arguments.count("--samples", 20000),
                          .seed = 1,
                          .threads = arguments.count("--threads", 1),
                          .cancel = &interrupted,
                          .progress = std::ref(bar),
                          .checkpoint = checkpoint});
    }();
    std::cout << title << '\n' << fit;
    if (!fit.ok()) example::refuse(fit.message());
  };
  auto set = svip::Polyhedron<double>::orthant(2);
  set.add_inequalities(Eigen::RowVector2d(1, 1), Eigen::VectorXd::Constant(1, 1.5));
  solve("Two goods that share 1.5 units of shelf. The multiplier is the worth of one more unit.", set,
        arguments.has("--checkpoint") ? arguments.all("--checkpoint").back() : "");
  if (interrupted || arguments.has("--checkpoint")) return;
  solve("\nWith unlimited shelf, each stock is a quantile of its demand.",
        svip::Polyhedron<double>::orthant(2), "");
  const example::Newsvendor shop;
  std::cout << "exact: " << -(shop.mean_demand.array() * (1 - shop.service.array()).log()).transpose()
            << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  return example::run_program([&] { run({argc, argv, {"--samples", "--threads", "--checkpoint"}}); });
}
