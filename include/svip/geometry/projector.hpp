// Euclidean projection onto a polyhedron.
#pragma once

#include <svip/geometry/product_projection.hpp>
#include <vector>

namespace svip {

/// Projects onto a copy of a Polyhedron. Boxes and simplices are recognised and take direct paths;
/// any other set takes an active-set QP that starts from the previous call's active set. A set of more than
/// 32 variables whose rows fall into independent blocks is projected block by block.
/// Projecting does not allocate. Bounds hold exactly, other constraints to rounding error.
template <std::floating_point T = double>
class Projector {
  using Wide = detail::Wide<T>;
  using Box = detail::BoxProjection<Wide>;
  using Simplex = detail::SimplexProjection<Wide>;
  using General = detail::ActiveSetProjection<Wide>;
  using Product = detail::ProductProjection<Wide>;
  using Method = std::variant<Box, Simplex, General, Product>;

 public:
  using Scalar = T;                  ///< The type of the set's data.
  using Vector = Eigen::VectorX<T>;  ///< The type of a projection.

  /// Throws std::length_error if a block that is no box or simplex has more than 5,000 variables.
  explicit Projector(const Polyhedron<T>& set)
      : method_(choose_method(set)),
        point_(set.dimension()),
        target_(set.dimension()),
        equalities_(set.equality_values().size()),
        inequalities_(set.inequality_limits().size()),
        fingerprint_(set) {}

  /// The number of variables.
  [[nodiscard]] Index dimension() const { return point_.size(); }

  /// The nearest point of the set to y, valid until the next call. Throws std::invalid_argument if
  /// y has the wrong size or is not finite, and EmptySet if there is no such point.
  template <DenseExpression Y>
  const Vector& project(const Y& y) & {
    project(y, point_);
    return point_;
  }

  /// A temporary projector returns its point by value.
  template <DenseExpression Y>
  Vector project(const Y& y) && {
    return project(y);
  }

  /// Writes the nearest point to `x`, which may be `y` itself.
  template <DenseExpression Y, RealVector X>
  EIGEN_ALWAYS_INLINE void project(const Y& y, X& x) {
    detail::require_shape(y, dimension(), 1, "the target");
    if constexpr (RealVector<Y> && std::same_as<typename Y::Scalar, Wide>) {
      if (!detail::all_finite(y)) detail::require_finite(y, "the target");
      if (Box* box = std::get_if<Box>(&method_)) {
        box->project(y, x);
      } else {
        project_on_rows(y, x);
      }
      solved_ = true;
    } else {
      target_ = y.template cast<Wide>();
      project(target_, x);
    }
  }

  /// The constraints that hold the last projection in place. Their normals are independent: of
  /// duplicate or dependent constraints, only as many as needed are listed.
  [[nodiscard]] std::vector<Constraint> active_set() const {
    std::vector<Constraint> list;
    for (const auto& entry : active()) list.push_back(entry.constraint);
    return list;
  }

  /// The multipliers of the last projection; zero outside the active set.
  [[nodiscard]] Multipliers<T> multipliers() const {
    Multipliers<T> all{Vector::Zero(equalities_), Vector::Zero(inequalities_), Vector::Zero(dimension()),
                       Vector::Zero(dimension())};
    for (const auto& [constraint, multiplier] : active()) {
      const T value = static_cast<T>(multiplier);
      switch (constraint.kind) {
        case Constraint::Kind::equality: all.equalities(constraint.index) = value; break;
        case Constraint::Kind::inequality: all.inequalities(constraint.index) = value; break;
        case Constraint::Kind::lower_bound: all.lower(constraint.index) = value; break;
        case Constraint::Kind::upper_bound: all.upper(constraint.index) = value; break;
      }
    }
    return all;
  }

  /// The last projection and an orthonormal basis of its face, in double precision or more.
  [[nodiscard]] Face<std::common_type_t<T, double>> face() const {
    require_solved();
    detail::dense_dimension(dimension(), "a face basis");
    return std::visit([](const auto& method) { return method.face(); }, method_);
  }

  /// The point of that face nearest to y. Unlike face(), it takes O(n) memory on boxes, simplices and
  /// products.
  template <DenseExpression Y>
  [[nodiscard]] FacePoint<std::common_type_t<T, double>> nearest_on_face(const Y& y) const {
    require_solved();
    detail::require_shape(y, dimension(), 1, "the target");
    const detail::Vec<Wide> target = y.template cast<Wide>();
    return std::visit([&](const auto& method) { return method.nearest_on_face(target); }, method_);
  }

 private:
  /// Apart from project, so that the box's few instructions can always be inlined.
  template <class Y, class X>
  void project_on_rows(const Y& y, X& x) {
    if (Simplex* simplex = std::get_if<Simplex>(&method_)) return simplex->project(y, x);
    solved_ = false;
    if (General* general = std::get_if<General>(&method_)) return general->project(y, x);
    std::get<Product>(method_).project(y, x);
  }

  friend class detail::Archive;

  static Method choose_method(const Polyhedron<T>& set);

  void transfer(detail::Archive& archive) {
    archive.expect("the set's checksum", fingerprint_.text());
    std::visit([&](auto& method) { archive(method); }, method_);
    archive(solved_);
  }

  void require_solved() const {
    if (!solved_) detail::fail<std::logic_error>("there is no projection to describe; call project first");
  }

  [[nodiscard]] std::vector<detail::ActiveConstraint<Wide>> active() const {
    require_solved();
    return std::visit([](const auto& method) { return method.active(); }, method_);
  }

  Method method_;
  Vector point_;
  Eigen::VectorX<Wide> target_;  // holds expressions and other scalar types
  Index equalities_;
  Index inequalities_;
  detail::Fingerprint<T> fingerprint_;
  bool solved_ = false;
};

template <std::floating_point T>
typename Projector<T>::Method Projector<T>::choose_method(const Polyhedron<T>& set) {
  if (set.dimension() > 32 && !Box::applies_to(set))
    if (auto parts = Product::split(set); parts.size() > 1) return Product(set, std::move(parts));
  return detail::choose_projection<Method>(set);
}

}  // namespace svip
