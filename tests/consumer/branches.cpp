// Exits with 0 if an oracle that branches on small vectors keeps its values inside the loops over samples.
#include <svip/svip.hpp>

namespace {

using Eigen::Vector2d;

struct Pulls {
  using Vector = Vector2d;
  using Sample = Eigen::Vector3d;
  Eigen::Matrix<double, 2, 3> towns{{-3, 4, 0}, {-4, -3, -2}};

  static Sample sample(svip::Rng& /*rng*/) { return {5, 10, 1}; }
  void map(const Vector& x, const Sample& weights, Vector& out) const {
    out.setZero();
    for (int i = 0; i < 3; ++i) out += weights(i) * (x - towns.col(i)).normalized();
  }
};

}  // namespace

int main() try {
  constexpr svip::Index samples = 8;
  const std::unique_ptr<svip::detail::Sampler<double>> sampler =
      std::make_unique<svip::detail::OracleSampler<Pulls, false>>(Pulls{});
  svip::Rng rng(0);
  const svip::detail::StopToken stop;
  svip::detail::Pacer pacer(stop, 0);
  Eigen::MatrixXd values(2, samples);
  sampler->fill(0, samples, rng);
  sampler->evaluate(0, samples, Vector2d::Zero(), values, nullptr, pacer);
  // (3, 4) + (−8, 6) + (0, 1).
  return (values.colwise() - Vector2d(-5, 11)).norm() < 1e-12 ? 0 : 1;
} catch (const std::exception&) {
  return 2;
}
