// The QR factorisation of the active normals, updated one constraint at a time.
#pragma once

#include <Eigen/Jacobi>
#include <svip/core/archive.hpp>
#include <svip/linalg/padded.hpp>

namespace svip::detail {

/// Independent constraints Nᵀx = b, held as N = Q₁ R with Q = [Q₁ Z] orthogonal. Vectors of the
/// ambient space are padded. Nothing allocates after construction.
template <class T>
class WorkingSet {
 public:
  using Vector = Eigen::VectorX<T>;
  using Matrix = Eigen::MatrixX<T>;

  explicit WorkingSet(Index n)
      : q_(Padded<T>::length(n), n),
        r_(Matrix::Zero(n, n)),
        limits_(Vector::Zero(n)),
        offsets_(limits_),
        origin_(q_.rows()),
        scratch_(q_.rows()),
        ids_(Vec<Index>::Zero(n)) {
    clear();
  }

  void clear() {
    q_.setIdentity();
    origin_.setZero();
    size_ = 0;
  }

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index id(Index position) const { return ids_(position); }
  [[nodiscard]] Matrix face_basis() const { return q_.topRightCorner(q_.cols(), free_dimension()); }

  /// Qᵀ v.
  void rotate(const T* v, Vector& out) const {
    for (Index j = 0; j < q_.cols(); ++j) out(j) = Padded<T>::dot(q_.col(j).data(), v, q_.rows());
  }

  /// The same for a sparse v.
  template <class Entries>
  void rotate_entries(const Entries& entries, Vector& out) const {
    for (Index j = 0; j < q_.cols(); ++j) {
      const T* column = q_.col(j).data();
      T sum = 0;
      for (const auto& entry : entries) sum += entry.value * column[entry.column];
      out(j) = sum;
    }
  }

  /// Qᵀ (sign · e_j): a bound needs no product.
  void rotate_axis(Index j, T sign, Vector& out) const { out = sign * q_.row(j).transpose(); }

  /// Overwrites the first `count` entries of v with R⁻¹ v, for the leading count × count block of R.
  void back_substitute(Vector& v, Index count) const {
    for (Index j = count - 1; j >= 0; --j) {
      if (v(j) == 0) continue;
      const T value = v(j) /= r_(j, j);
      const T* column = r_.col(j).data();
      T* entries = v.data();
      for (Index i = 0; i < j; ++i) entries[i] -= value * column[i];
    }
  }

  /// λ with N λ = y − Π(y), where Π projects onto the face.
  void multipliers(const Vector& y, Vector& out) const {
    for (Index j = 0; j < size_; ++j)
      out(j) = Padded<T>::dot(q_.col(j).data(), y.data(), q_.rows()) - offsets_(j);
    back_substitute(out, size_);
  }

  /// The row norms of R⁻¹: the most that each multiplier can change when y moves by one unit.
  void sensitivities(Vector& out) {
    out.setZero();
    for (Index j = 0; j < size_; ++j) {
      scratch_.head(j).setZero();
      scratch_(j) = 1;
      back_substitute(scratch_, j + 1);
      out.head(j + 1) += scratch_.head(j + 1).cwiseAbs2();
    }
    out = out.cwiseSqrt();
  }

  /// x = origin + Z Zᵀ y. The constraints hold to rounding in x, however far away y is.
  EIGEN_STRONG_INLINE void project_along_face(const Vector& y, Vector& x) const {
    Padded<T>::combine(origin_.data(), 0, origin_.data(), x.data(), q_.rows());
    Padded<T>::add_projection(q_.data() + size_ * q_.rows(), free_dimension(), 1, y.data(), x.data(),
                              q_.rows());
  }

  /// The same point from the narrower of Z and Q₁, where that is accurate enough.
  EIGEN_STRONG_INLINE void project(const Vector& y, Vector& x) const {
    const Index length = q_.rows();
    if (size_ < free_dimension()) {
      Padded<T>::combine(origin_.data(), 1, y.data(), x.data(), length);
      Padded<T>::add_projection(q_.data(), size_, -1, y.data(), x.data(), length);
      // Subtracting loses log₂(|y| / |x|) bits; allow eight.
      if (Padded<T>::dot(y.data(), y.data(), length) < 65536 * Padded<T>::dot(x.data(), x.data(), length))
        return;
    }
    project_along_face(y, x);
  }

  /// Appends a constraint from `rotated` = Qᵀ normal, which is overwritten. One reflection of Z, which
  /// leaves alone the columns that the normal does not meet, so sparse constraints keep Q sparse.
  void add(Index id, Vector& rotated, T limit) {
    const Index free = free_dimension();
    auto reflector = rotated.tail(free);
    if (reflector(0) == 0) {
      const Index first =
          std::find_if(reflector.data(), reflector.data() + free, [](T entry) { return entry != 0; }) -
          reflector.data();
      std::swap(reflector(0), reflector(first));
      q_.col(size_).swap(q_.col(size_ + first));
    }
    const T pivot = -std::copysign(reflector.norm(), reflector(0));
    reflector(0) -= pivot;
    const T weight = 1 / (pivot * reflector(0));
    scratch_.setZero();
    for (Index j = 0; j < free; ++j)
      if (reflector(j) != 0)
        Padded<T>::combine(scratch_.data(), reflector(j), q_.col(size_ + j).data(), scratch_.data(),
                           q_.rows());
    for (Index j = 0; j < free; ++j) {
      if (reflector(j) == 0) continue;
      T* column = q_.col(size_ + j).data();
      Padded<T>::combine(column, weight * reflector(j), scratch_.data(), column, q_.rows());
    }
    r_.col(size_).head(size_) = rotated.head(size_);
    r_(size_, size_) = pivot;
    ids_(size_) = id;
    limits_(size_) = limit;
    extend_origin(size_++);
  }

  /// Moves x, which was y's nearest point of the face before the last add or remove, to that of the present
  /// one.
  void follow_add(Vector& x) const { move_along(size_ - 1, offsets_(size_ - 1), x); }
  void follow_remove(const Vector& y, Vector& x) const {
    move_along(size_, Padded<T>::dot(q_.col(size_).data(), y.data(), q_.rows()), x);
  }

  /// Removes the constraint at `position`. Givens rotations restore the triangle.
  void remove(Index position) {
    --size_;
    for (Index j = position; j < size_; ++j) {
      r_.col(j).head(j + 2) = r_.col(j + 1).head(j + 2);
      ids_(j) = ids_(j + 1);
      limits_(j) = limits_(j + 1);
    }
    for (Index j = position; j < size_; ++j) {
      if (r_(j + 1, j) == 0) continue;
      Eigen::JacobiRotation<T> rotation;
      rotation.makeGivens(r_(j, j), r_(j + 1, j));
      r_.middleCols(j, size_ - j).applyOnTheLeft(j, j + 1, rotation.adjoint());
      q_.applyOnTheRight(j, j + 1, rotation);
    }
    origin_.setZero();
    for (Index j = 0; j < size_; ++j) extend_origin(j);
  }

  /// `end` bounds the ids.
  void transfer(Archive& archive, Index end) {
    archive(q_.topRows(q_.cols()), r_, limits_, offsets_, origin_.head(q_.cols()));
    for (Index& id : ids_) archive.index(id, 0, end - 1);
    archive.index(size_, 0, q_.cols());
  }

 private:
  [[nodiscard]] Index free_dimension() const { return q_.cols() - size_; }

  void move_along(Index j, T coordinate, Vector& x) const {
    const T* column = q_.col(j).data();
    Padded<T>::combine(x.data(), coordinate - Padded<T>::dot(column, x.data(), q_.rows()), column, x.data(),
                       q_.rows());
  }

  /// One step of forward substitution in Rᵀ offsets = b, with origin = Q₁ offsets.
  void extend_origin(Index j) {
    offsets_(j) = (limits_(j) - r_.col(j).head(j).dot(offsets_.head(j))) / r_(j, j);
    Padded<T>::combine(origin_.data(), offsets_(j), q_.col(j).data(), origin_.data(), q_.rows());
  }

  Matrix q_;
  Matrix r_;
  Vector limits_;
  Vector offsets_;
  Vector origin_;  // the point of the face nearest to zero
  Vector scratch_;
  Eigen::VectorX<Index> ids_;
  Index size_ = 0;
};

}  // namespace svip::detail
