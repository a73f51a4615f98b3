// Fails if stepping touches the heap, which also shows that memory does not grow with the stream.
// The linker routes the C allocators, and so Eigen and operator new, through the counters here.
#include <cstdio>

#include "support/affine_problem.hpp"

namespace {
volatile long allocations = 0;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parameter lists
#define COUNT_CALLS(name, parameters, arguments) \
  extern "C" void* __real_##name parameters;     \
  extern "C" void* __wrap_##name parameters {    \
    allocations = allocations + 1;               \
    return __real_##name arguments;              \
  }
COUNT_CALLS(malloc, (std::size_t a), (a))
COUNT_CALLS(calloc, (std::size_t a, std::size_t b), (a, b))
COUNT_CALLS(realloc, (void* a, std::size_t b), (a, b))
COUNT_CALLS(aligned_alloc, (std::size_t a, std::size_t b), (a, b))
// NOLINTEND(bugprone-macro-parentheses)

int main() try {
  using namespace test;
  svip::Rng rng(1);
  bool passed = true;
  for (const Index n : {3, 20, 150}) {
    for (const Set& set : {Set::orthant(n), Set::simplex(n), random_polytope(rng, n, 2 * n)}) {
      const long before_setup = allocations;
      svip::Sda sda(shifted_identity(gaussian(rng, n)), set, svip::PowerStep{0.5, 0.81});
      svip::PlugIn plug_in(sda);
      svip::BatchMeans batch_means(sda);
      sda.run(1, rng, plug_in, batch_means);
      const long after_setup = allocations;
      sda.run(3000, rng, plug_in, batch_means);
      const long stepping = allocations - after_setup;
      std::printf("n = %td: %ld allocations to set up, %ld in 3000 steps\n", n, after_setup - before_setup,
                  stepping);
      passed = passed && after_setup > before_setup && stepping == 0 && sda.steps() == 3001;
    }
  }
  return passed ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
