// How fast the stations of a workshop should be, from 20,000 runs of its simulation.
#include <iostream>

#include "support/arguments.hpp"
#include "support/queue_network.hpp"

namespace {

void run() {
  using example::QueueNetwork;
  svip::Options options{
      .seed = 1, .names = {.variables = {"cutting", "polishing", "packing"}}, .calls = 20000};
  for (const auto& [title, sampling] :
       {std::pair("Independent days", svip::Sampling::independent),
        std::pair("\nDays in Latin hypercubes", svip::Sampling::latin_hypercube)}) {
    options.sampling = sampling;
    const auto fit = svip::minimise(QueueNetwork{}, QueueNetwork::set(), options, Eigen::Vector3d::Ones());
    std::cout << title << '\n' << fit;
    if (!fit.ok()) example::refuse(fit.message());
  }
}

}  // namespace

int main() { return example::run_program(run); }
