// Mathiesen's small Walrasian economy, with uncertain tastes and endowments.
#pragma once

#include <svip/core/random.hpp>
#include <svip/geometry/polyhedron.hpp>

namespace example {

/// One activity turns a unit each of labour and capital into a unit of the good. A household owns the labour
/// and the capital, and spends its income on the good and on leisure. x is the activity's level, and then the
/// prices of the good, of labour and of capital. F is the activity's loss on each unit, and then each
/// market's excess supply.
struct Economy {
  using Vector = Eigen::Vector4d;
  struct Sample {
    double share;  // of income that is spent on the good
    double labour;
    double capital;
  };

  /// Only relative prices matter, so equal bounds fix that of the good at one.
  static svip::Polyhedron<double> set() {
    return svip::Polyhedron<double>::box(Vector(0, 1, 0, 0), Vector(HUGE_VAL, 1, HUGE_VAL, HUGE_VAL));
  }

  static Sample sample(svip::Rng& rng) {
    return {rng.uniform(0.8, 1), rng.uniform(2.5, 7.5), rng.uniform(1.5, 4.5)};
  }

  static void map(const Vector& x, const Sample& s, Vector& out) {
    const double income = s.labour * x(2) + s.capital * x(3);
    out << x(2) + x(3) - x(1), x(0) - s.share * income / x(1),
        s.labour - x(0) - (1 - s.share) * income / x(2), s.capital - x(0);
  }
};

}  // namespace example
