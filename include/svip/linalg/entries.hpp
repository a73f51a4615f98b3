// Arithmetic on the entries of vectors, as with Eigen's arrays but evaluated at once. Each shape of an Eigen
// expression is a family of types with a kernel of its own, which code outside the stepping loop would pay
// for in compile time and never earn back.
#pragma once

#include <cmath>
#include <functional>
#include <svip/core/types.hpp>

namespace svip::detail {

template <class T>
class Entries;

/// A vector, or a number that stands for all of its entries. It may refer to what it was made from.
template <class T>
class Operand {
 public:
  // NOLINTBEGIN(google-explicit-constructor)
  template <class S>
  requires std::is_arithmetic_v<S> Operand(S number) : number_(static_cast<T>(number)) {}
  Operand(const Vec<T>& vector) : vector_(&vector) {}
  Operand(const Entries<T>& entries) : vector_(&entries) {}
  template <class V>
  requires(V::ColsAtCompileTime == 1) Operand(const Eigen::MatrixBase<V>& expression)
      : value_(expression), vector_(&value_) {}
  // NOLINTEND(google-explicit-constructor)
  Operand(const Operand&) = delete;
  Operand& operator=(const Operand&) = delete;

  T operator()(Index j) const { return vector_ != nullptr ? (*vector_)(j) : number_; }

 private:
  T number_ = 0;
  Vec<T> value_;
  const Vec<T>* vector_ = nullptr;
};

/// Whether something holds of each entry.
template <class T>
class Truths {
 public:
  Truths() = default;
  Truths(Index size, bool all) : ones_(Vec<T>::Constant(size, all ? T{1} : T{0})) {}
  explicit Truths(Entries<T> ones) : ones_(std::move(ones)) {}

  bool operator()(Index j) const { return ones_(j) != 0; }
  void set(Index j, bool holds) { ones_(j) = holds ? 1 : 0; }

  [[nodiscard]] Index size() const { return ones_.size(); }
  [[nodiscard]] Index count() const { return static_cast<Index>(ones_.sum()); }
  [[nodiscard]] bool any() const { return count() > 0; }
  [[nodiscard]] bool all() const { return count() == size(); }

  Truths operator!() const { return Entries<T>(ones_) == 0; }
  Truths operator&&(const Truths& other) const { return Truths(select(other.ones_, 0)); }
  Truths operator||(const Truths& other) const { return Truths(select(1, other.ones_)); }

  [[nodiscard]] EIGEN_DONT_INLINE Entries<T> select(const Operand<T>& yes, const Operand<T>& no) const {
    Entries<T> chosen = ones_;
    for (Index j = 0; j < chosen.size(); ++j) chosen(j) = (*this)(j) ? yes(j) : no(j);
    return chosen;
  }

 private:
  Entries<T> ones_;
};

/// A vector whose operators act entry by entry. Each operation uses it up, and so allocates nothing.
template <class T>
class Entries : public Vec<T> {
  using Other = const Operand<T>&;

 public:
  Entries() = default;
  explicit Entries(Vec<T> vector) : Vec<T>(std::move(vector)) {}

  Entries abs() && {
    return apply([](T a, T) { return std::abs(a); });
  }
  Entries square() && {
    return apply([](T a, T) { return a * a; });
  }
  Entries sqrt() && {
    return apply([](T a, T) { return std::sqrt(a); });
  }
  Entries log() && {
    return apply([](T a, T) { return std::log(a); });
  }
  Entries exp() && {
    return apply([](T a, T) { return std::exp(a); });
  }
  Entries inverse() && {
    return apply([](T a, T) { return 1 / a; });
  }
  Entries sign() && {
    return apply([](T a, T) { return a > 0 ? T{1} : a < 0 ? T{-1} : a; });
  }

  Entries times(Other other) && {
    return apply([](T a, T b) { return a * b; }, other);
  }
  Entries over(Other other) && {
    return apply([](T a, T b) { return a / b; }, other);
  }
  /// Zero where the unit is not positive.
  Entries in_units(Other units) && {
    return apply([](T a, T b) { return b > 0 ? a / b : T{0}; }, units);
  }
  Entries at_least(Other least) && {
    return apply([](T a, T b) { return a < b ? b : a; }, least);
  }
  Entries at_most(Other most) && {
    return apply([](T a, T b) { return b < a ? b : a; }, most);
  }
  Entries within(Other least, Other most) && { return std::move(*this).at_least(least).at_most(most); }
  /// In magnitude.
  T largest() && { return std::move(*this).abs().maxCoeff(); }

  Entries operator+(Other other) && {
    return apply([](T a, T b) { return a + b; }, other);
  }
  Entries operator-(Other other) && {
    return apply([](T a, T b) { return a - b; }, other);
  }
  Entries operator*(Other other) && { return std::move(*this).times(other); }
  Entries operator/(Other other) && { return std::move(*this).over(other); }
  template <class S>
  requires std::is_arithmetic_v<S>
  friend Entries operator*(S factor, Entries entries) { return std::move(entries).times(factor); }

  Truths<T> operator<(Other other) && { return Truths<T>(apply(std::less<T>(), other)); }
  Truths<T> operator<=(Other other) && { return Truths<T>(apply(std::less_equal<T>(), other)); }
  Truths<T> operator>(Other other) && { return Truths<T>(apply(std::greater<T>(), other)); }
  Truths<T> operator>=(Other other) && { return Truths<T>(apply(std::greater_equal<T>(), other)); }
  Truths<T> operator==(T number) && { return Truths<T>(apply(std::equal_to<T>(), number)); }
  Truths<T> operator!=(T number) && { return Truths<T>(apply(std::not_equal_to<T>(), number)); }

 private:
  template <class Operation>
  EIGEN_DONT_INLINE Entries apply(Operation operation, Other other = 0) {
    for (Index j = 0; j < this->size(); ++j) (*this)(j) = static_cast<T>(operation((*this)(j), other(j)));
    return std::move(*this);
  }
};

template <class V>
requires(V::ColsAtCompileTime == 1) Entries<typename V::Scalar> each(const Eigen::MatrixBase<V>& vector) {
  return Entries<typename V::Scalar>(vector);
}

template <class T>
Entries<T> each(Vec<T>&& vector) {
  return Entries<T>(std::move(vector));
}

/// One over each entry, and zero for those that are not positive.
template <class V>
Entries<typename V::Scalar> reciprocals(const Eigen::MatrixBase<V>& sizes) {
  return each(Vec<typename V::Scalar>::Ones(sizes.size())).in_units(sizes.derived());
}

}  // namespace svip::detail
