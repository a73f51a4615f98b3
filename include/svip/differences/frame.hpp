// Coordinates in which the changes of F along different directions can be compared.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/linalg/decompositions.hpp>
#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// Coordinates w about a point, with x = point + axes · w.
template <class T>
struct Frame {
  Mat<T> axes;
  Mat<T> coordinates;  // its inverse
  Vec<T> scale{};      // the diagonal, if that is all there is

  static Frame diagonal(const Vec<T>& scale) {
    const Mat<T> identity = Mat<T>::Identity(scale.size(), scale.size());
    return {scaled(scale, identity), scaled<T>(each(scale).inverse(), identity), scale};
  }

  /// A frame in which H is nearly orthogonal, as far as it is not singular, whatever its sign. It mixes only
  /// variables that H couples, and none if scaling them will do. By default, errors in a secant then grow at
  /// most twofold.
  static Frame whitening(const Mat<T>& h, const Polyhedron<T>& set, T well_conditioned = T{0.2}) {
    const Vec<T> scale = balancing(h, set);
    auto [roots, vectors] = singular_values(scaled(scale, h, scale), well_conditioned);
    if (roots.size() == 0) return diagonal(scale);
    roots = each(roots).sqrt();
    const auto power = [&v = vectors](const Vec<T>& values) {
      return product<T>(scaled<T>({}, v, values), transposed(v));
    };
    return {scaled(scale, power(each(roots).inverse())), scaled<T>({}, power(roots), each(scale).inverse())};
  }

  /// Whether H is well enough conditioned in this frame for secants along its axes to have shown it.
  [[nodiscard]] bool suits(const Mat<T>& h, T fairly_conditioned = T{0.03}) const {
    const Mat<T> own = inner<T>(axes, product(h, axes));
    const Vec<T> units = balancing(own, Polyhedron<T>(h.rows()));
    return singular_values(scaled(units, own, units), fairly_conditioned).values.size() == 0;
  }

  /// Raises the size of F along each axis to a part of what the other axes' sizes cause there through H, so
  /// that an equation without noise of its own is not held to an impossible standard.
  [[nodiscard]] Vec<T> with_couplings(const Vec<T>& sizes, const Mat<T>& h) const {
    constexpr T parts = 8;  // small enough not to blur an equation that has noise of its own
    return each(sizes).at_least(magnitudes<T>(inner<T>(axes, product(h, axes)), sizes) / parts);
  }

 private:
  /// The natural scale, corrected so that a diagonal entry which dominates is one exactly.
  static Vec<T> balancing(const Mat<T>& h, const Polyhedron<T>& set) {
    Vec<T> units = natural_scale(h, set);
    for (Index j = 0; j < units.size(); ++j)
      if (const T entry = std::abs(h(j, j)) * units(j) * units(j); 4 * entry >= 1)
        units(j) /= std::sqrt(entry);
    return units;
  }

  /// With the left singular vectors. Those that are rounding count as one. Empty if none is under `least`.
  static Spectrum<T> singular_values(const Mat<T>& balanced, T least) {
    const Mat<T> square = outer(balanced);
    if (row_norms(balanced).norm() == 0 || cholesky(shifted(square, -least * least)).size() > 0) return {};
    Spectrum<T> found = symmetric_spectrum(square);
    const T rounding = formula_rounding<T>() * found.values.maxCoeff();
    for (T& value : found.values) value = value > rounding ? std::sqrt(value) : T{1};
    return found.values.minCoeff() < least ? found : Spectrum<T>();
  }
};

/// The root mean square of F along each axis, about its mean or about zero.
template <class T>
Vec<T> spread(const LinearModel<T>& model, const Frame<T>& frame, bool centred) {
  const Mat<T> scatter = inner<T>(frame.axes, product(model.scatter, frame.axes));
  Vec<T> sizes = transposed_times(frame.axes, model.value);
  for (Index j = 0; j < sizes.size(); ++j)
    sizes(j) = std::hypot(std::sqrt(std::abs(scatter(j, j)) / static_cast<T>(model.count)),
                          centred ? T{0} : sizes(j));
  return sizes;
}

}  // namespace svip::detail
