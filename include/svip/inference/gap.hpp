// How much more the estimate of minimise may cost than the best decision.
#pragma once

#include <numeric>
#include <svip/inference/faces/hull.hpp>

namespace svip::detail {

/// The quantile of a sum of squared normals with this mean and variance, by Satterthwaite's χ².
inline double quadratic_quantile(double mean, double variance, double level) {
  if (!(mean > 0 && variance > 0)) return 0;
  const double shape = (std::max)(mean * mean / variance, 0.5);
  return mean / shape *
         crossing(shape, [&](double q) { return Eigen::numext::igammac(shape, q) > 1 - level; });
}

/// For a mean loss that is quadratic near the estimate, with this `gradient` there. On a face the gap is
/// ½ δᵀHδ, for a normal error δ. If the solution may lie on another, the move to it may also gain more than
/// the samples say that it loses. `slopes` multiplies by H, and `error` is that of f along a move.
template <class T>
SVIP_COLD std::function<T(double)> quadratic_gap(const Findings<T>& found, const Vec<T>& gradient,
                                                 const std::function<Mat<T>(const Mat<T>&)>& slopes,
                                                 const std::function<T(const Vec<T>&)>& error) {
  struct Part {
    double mean;
    double variance;
    T cost;  // of the move
    T error;
    T violation_z;
  };
  std::vector<Part> parts;
  for (const Candidate<T>& face : found.candidates) {
    const Mat<T> form = symmetric_part<T>(inner<T>(face.factor, slopes(face.factor)));
    const Vec<T> move = face.estimate - found.estimate;
    const T cost = move.dot(gradient) + move.dot(Vec<T>(slopes(move))) / 2;
    // A move that gains leaves the set.
    parts.push_back({static_cast<double>(form.trace() / 2),
                     static_cast<double>(row_norms(form).squaredNorm() / 2), cost,
                     cost > 0 ? error(move) : T{0}, parts.empty() ? T{0} : face.violation_z});
  }
  const T blur = found.blur.size() > 0 ? found.blur.dot(magnitudes(slopes(Mat<T>(found.blur.asDiagonal())),
                                                                   Vec<T>(Vec<T>::Ones(found.blur.size()))))
                                       : T{0};
  return [parts, blur, pivot = found.pivot](double level) {
    const double critical = std::sqrt(pivot.quantile(level, 1));
    const double allowance = std::pow(critical / normal_critical_value(level), 2);  // for an estimated noise
    T gap = 0;
    for (const Part& part : parts) {
      if (!is_plausible(part.violation_z, level)) continue;
      const T gain =
          part.error > 0 ? (std::max)(static_cast<T>(critical) * part.error - part.cost, T{0}) : T{0};
      gap = (std::max)(
          gap, gain + static_cast<T>(allowance * quadratic_quantile(part.mean, part.variance, level)));
    }
    return gap + blur;
  };
}

/// The findings' gap, which grows as their region does where F bends. Infinite if they have none.
template <class T>
T gap_at(const Findings<T>& found, double level) {
  require_level(level);
  const auto is_open = [&](const Ray<T>& ray) { return is_plausible(ray.violation_z, level); };
  if (!found.gap || std::any_of(found.rays.begin(), found.rays.end(), is_open)) return infinity<T>;
  if (found.spread == Spread::spans) return found.gap(level);
  std::vector<Index> all(static_cast<std::size_t>(found.estimate.size()));
  std::iota(all.begin(), all.end(), Index{0});
  const T growth = (std::max)(found.region_growth, region_growth(found, all, level));
  return growth < infinity<T> ? growth * growth * found.gap(level) : infinity<T>;
}

}  // namespace svip::detail
