// Sparse algebra for Newton's method: a linear model that holds no n × n matrix, and its solution.
#pragma once

#include <svip/geometry/sparse_vi.hpp>

namespace svip::detail {

/// As a LinearModel, with only the diagonal of the noise.
template <class T>
struct SparseModel {
  std::int64_t count = 0;
  Vec<T> point{};
  Vec<T> value{};
  Vec<T> deviations{};  // of each entry of F
  SparseSum<T> jacobian{};
  std::int64_t differenced = 0;

  [[nodiscard]] Vec<T> at(const Vec<T>& x) const { return value + jacobian.times(x - point); }
  [[nodiscard]] bool finite() const {
    return all_finite(value) && all_finite(deviations) && jacobian.finite();
  }
  [[nodiscard]] const Vec<T>& noise() const { return deviations; }
  [[nodiscard]] Vec<T> errors() const { return deviations / std::sqrt(static_cast<T>(count)); }
  [[nodiscard]] Vec<T> terms() const { return jacobian.times(point, true) + deviations + value.cwiseAbs(); }
};

/// As DenseAlgebra.
template <class T>
class SparseAlgebra {
 public:
  using Model = SparseModel<T>;

  /// Each solution starts from the multipliers of the last, and leaves its own. Both must outlive this.
  SparseAlgebra(SparseAids& aids, Vec<T>& multipliers) : aids_(&aids), multipliers_(&multipliers) {}

  std::optional<Vec<T>> solve(const Model& model, const Vec<T>& ridge, const Polyhedron<T>& set) {
    SparseSum<T> damped;
    if (ridge.maxCoeff() > 0) damped = model.jacobian;
    for (Index j = 0; j < damped.size(); ++j) damped.add(j, j, ridge(j));
    SparseVi<T> problem(damped.size() > 0 ? damped : model.jacobian, model.value, model.point, set, *aids_);
    problem.tolerate(model.errors());
    std::optional<Vec<T>> solution = problem.solve(*multipliers_);
    if (solution) *multipliers_ = problem.given_multipliers();
    return solution;
  }

  [[nodiscard]] SparseNearest<T> nearest(const Polyhedron<T>& set, const Vec<T>& scale) const {
    return {set, scale, aids_->watch};
  }
  [[nodiscard]] SparseNearest<T> projector(const Polyhedron<T>& set) const {
    return nearest(set, Vec<T>::Ones(set.dimension()));
  }

 private:
  SparseAids* aids_;
  Vec<T>* multipliers_;
};

}  // namespace svip::detail
