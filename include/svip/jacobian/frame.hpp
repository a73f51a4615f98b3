// Coordinates in which the changes of F along different directions can be compared.
#pragma once

#include <svip/geometry/scaling.hpp>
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
    return {scaled(scale, identity), scaled<T>(scale.cwiseInverse(), identity), scale};
  }

  /// A frame in which the symmetric part of H is the identity, as far as it is not singular. Of all
  /// such frames it is the nearest to the scaled variables, so it mixes only those that H couples.
  static Frame whitening(const Mat<T>& h, const Polyhedron<T>& set) {
    const Vec<T> scale = natural_scale(h, set);
    auto [roots, vectors] = symmetric_spectrum(symmetric_part(scaled(scale, h, scale)));
    constexpr T singular = T{1e-12};  // an eigenvalue that is rounding, against a diagonal of one
    for (T& root : roots) root = std::abs(root) > singular ? std::sqrt(std::abs(root)) : T{1};
    const auto power = [&v = vectors](const Vec<T>& values) {
      return product<T>(scaled<T>({}, v, values), transposed(v));
    };
    return {scaled(scale, power(roots.cwiseInverse())), scaled<T>({}, power(roots), scale.cwiseInverse())};
  }

  /// Raises the size of F along each axis to a part of what the other axes' sizes cause there through H, so
  /// that an equation without noise of its own is not held to an impossible standard.
  [[nodiscard]] Vec<T> with_couplings(Vec<T> sizes, const Mat<T>& h) const {
    constexpr T parts = 8;  // small enough not to blur an equation that has noise of its own
    const Vec<T> caused = magnitudes<T>(inner<T>(axes, product(h, axes)), sizes);
    for (Index j = 0; j < sizes.size(); ++j) sizes(j) = (std::max)(sizes(j), caused(j) / parts);
    return sizes;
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
