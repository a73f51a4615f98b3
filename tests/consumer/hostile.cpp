// svip after min and max are defined as macros, as windows.h does, and under -ffast-math.
#include <Eigen/Dense>
#include <Eigen/Sparse>
#include <chrono>
#include <functional>
#include <iomanip>
#include <iostream>
#include <map>
#include <memory>
#include <mutex>
#include <numeric>
#include <set>
#include <span>
#include <thread>
#include <unsupported/Eigen/AutoDiff>
#include <unsupported/Eigen/SpecialFunctions>
#include <variant>

// libstdc++ removes these macros in its own headers, so those come first.
#define min(a, b) svip_used_the_min_macro
#define max(a, b) svip_used_the_max_macro

#include <svip/svip.hpp>

#ifndef min
#error "the macros did not reach svip's headers"
#endif

int main() try {
  const auto oracle =
      svip::make_oracle<Eigen::VectorXd>([](svip::Rng& rng) { return rng.uniform(-1, 1); },
                                         [](const Eigen::VectorXd& x, double s) { return x * std::sqrt(s); });
  svip::Sda sda(oracle, svip::Polyhedron<double>(1), svip::PowerStep(1, 0.6));
  svip::Rng rng;
  return sda.run(100, rng) == svip::Status::non_finite_sample ? 0 : 1;
} catch (const std::exception&) {
  return 2;
}
