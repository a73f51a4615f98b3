// Mehrotra's primal-dual interior-point method, with proximal terms, for monotone affine problems.
#pragma once

#include <svip/geometry/kkt_system.hpp>

namespace svip::detail {

template <class T>
struct InteriorPointResult {
  enum class Ending { solved, unsolvable, undecided };
  Ending ending = Ending::undecided;
  Vec<T> point{};        // if solved: near the middle of the set of solutions
  Vec<T> multipliers{};  // of the system's rows
};

/// The proximal terms pull towards the present iterate, so they keep the matrix regular where H is singular
/// or rows are dependent, and do not move the solution.
template <class T, class System = KktSystem<T>>
class InteriorPoint {
  using Ending = typename InteriorPointResult<T>::Ending;

 public:
  /// `System` may be a reference. `watch` is called before each factorisation, and may throw.
  explicit InteriorPoint(System system, std::function<void()> watch = {})
      : watch_(std::move(watch)),
        system_(std::forward<System>(system)),
        first_(system_.equalities()),
        pairs_(system_.rows() - first_) {}

  /// The iterates stall if the solution, or the proof that there is none, lies far beyond the start. A start
  /// that is larger costs digits, so it comes second.
  SVIP_COLD InteriorPointResult<T> solve() {
    for (const T enlargement : {T{1}, T{1e4}, T{1e8}, T{1e12}})
      if (const InteriorPointResult<T> result = iterate(enlargement); result.ending != Ending::undecided)
        return result;
    return {};
  }

 private:
  InteriorPointResult<T> iterate(T enlargement) {
    start(enlargement);
    Iterate best = at_;
    T least = infinity<T>;
    bool refuted = false;
    for (int iteration = 0, idle = 0;
         iteration < most_iterations && idle < (least < acceptable ? brief_patience : patience);
         ++iteration) {
      const T error = measure();
      if (!(error < infinity<T>)) break;
      idle = error < least / 2 ? 0 : idle + 1;
      if (error < least) std::tie(best, least) = std::pair(at_, error);
      if (least < exact) break;
      if (watch_) watch_();
      const Iterate step = take_step();
      if (least > acceptable && refutes(step, strict_proof)) return {Ending::unsolvable};
      refuted = refuted || refutes(step, late_proof) || refutes(at_, late_proof);
    }
    if (least < acceptable) return {Ending::solved, each(best.x).times(system_.scale()), best.z};
    return {refuted ? Ending::unsolvable : Ending::undecided};
  }

  static constexpr int most_iterations = 200;
  /// Iterations in which the error does not halve, before and after it is acceptable.
  static constexpr int patience = 25;
  static constexpr int brief_patience = 3;
  /// Relative errors: one that leaves Newton's method nothing to do, and one from which it finds the face.
  static constexpr T exact = T{1e-13};
  static constexpr T acceptable = T{1e-8};
  /// Against entries of one. Smaller terms would be lost in the factorisation, and larger ones slow the
  /// steps.
  static constexpr T proximal = T{1e-11};

  static constexpr T leniency = 100;  // of the offset: the forces in a solution are seldom larger
  /// Of a direction's length: the residual of a proof that ends the search, and of one after it has stalled.
  static constexpr T strict_proof = T{1e-11};
  static constexpr T late_proof = T{1e-7};
  static constexpr T boundary_fraction = T{0.995};

  struct Iterate {
    Vec<T> x;
    Vec<T> z;
    Vec<T> s;
  };

  static T largest(const Vec<T>& v) {
    T size = 0;
    for (const T entry : v) size = std::abs(entry) <= size ? size : std::abs(entry);
    return size;
  }

  /// The solution with every inequality as a soft equality, moved well inside the cone.
  void start(T enlargement) {
    Vec<T> softness = Vec<T>::Ones(system_.rows());
    for (Index i = 0; i < first_; ++i) softness(i) = std::sqrt(proximal);
    system_.factorise(std::sqrt(proximal), softness);
    std::tie(at_.x, at_.z) = system_.solve(-system_.offset(), system_.limits());
    at_.s = Vec<T>::Zero(system_.rows());
    const T size = (std::max)({largest(at_.z), largest(at_.x), (std::numeric_limits<T>::min)() / epsilon<T>});
    for (Index i = first_; i < system_.rows(); ++i) {
      at_.s(i) = (std::max)(-at_.z(i), T{0}) + enlargement * size;
      at_.z(i) = (std::max)(at_.z(i), T{0}) + enlargement * size;
    }
    // Where the data are all zero, so is a solution, and errors are measured against the start.
    floor_ = formula_rounding<T>() * size;
  }

  /// Updates the residuals, and returns the largest relative error in balance, feasibility and
  /// complementarity.
  T measure() {
    dual_residual_ = system_.force(at_.x, at_.z) + system_.offset();
    primal_residual_ = system_.row_values(at_.x) + at_.s - system_.limits();
    const Vec<T> terms = system_.force(at_.x, at_.z, true) + each(system_.offset()).abs();
    const T forces = largest(terms) + floor_;
    const T extent = largest(at_.x) + floor_;
    // Each entry of the balance is also held to the offset, so that a point that runs away cannot excuse it.
    const T offset = largest(system_.offset());

    T error = largest(dual_residual_) / forces;
    for (Index j = 0; j < terms.size() && offset > 0; ++j)
      error = (std::max)(error, std::abs(dual_residual_(j)) / (terms(j) + leniency * offset));
    for (Index i = 0; i < system_.rows(); ++i) {
      error = (std::max)(error, std::abs(primal_residual_(i)) / (extent + std::abs(system_.limits()(i))));
      if (i >= first_)
        error = (std::max)(
            error, (std::min)(at_.s(i) / extent,
                              at_.z(i) / (offset > 0 ? (std::min)(forces, leniency * offset) : forces)));
    }
    return all_finite(dual_residual_) && all_finite(primal_residual_) ? error : infinity<T>;
  }

  /// The Newton direction towards s z = target.
  [[nodiscard]] Iterate direction(const Vec<T>& target) const {
    Vec<T> bottom = -primal_residual_;
    for (Index i = first_; i < bottom.size(); ++i) bottom(i) += at_.s(i) - target(i) / at_.z(i);
    Iterate d{{}, {}, Vec<T>::Zero(bottom.size())};
    std::tie(d.x, d.z) = system_.solve(-dual_residual_, bottom);
    for (Index i = first_; i < bottom.size(); ++i)
      d.s(i) = (target(i) - at_.s(i) * d.z(i)) / at_.z(i) - at_.s(i);
    return d;
  }

  /// The longest step, up to one, that keeps a fraction of each s and z.
  [[nodiscard]] T length(const Iterate& d, T fraction) const {
    T t = 1;
    for (Index i = first_; i < system_.rows(); ++i) {
      if (d.s(i) < 0) t = (std::min)(t, -fraction * at_.s(i) / d.s(i));
      if (d.z(i) < 0) t = (std::min)(t, -fraction * at_.z(i) / d.z(i));
    }
    return t;
  }

  [[nodiscard]] T mean_gap(const Iterate& d, T t) const {
    T sum = 0;
    for (Index i = first_; i < system_.rows(); ++i) sum += (at_.s(i) + t * d.s(i)) * (at_.z(i) + t * d.z(i));
    return sum / static_cast<T>((std::max<Index>)(pairs_, 1));
  }

  /// A predictor and a corrector. Returns the direction.
  Iterate take_step() {
    constexpr T short_step = T{0.1};  // after which the corrector cannot be trusted
    constexpr T recentring = T{0.5};
    Vec<T> softness = Vec<T>::Constant(system_.rows(), proximal);
    for (Index i = first_; i < system_.rows(); ++i) softness(i) += at_.s(i) / at_.z(i);
    system_.factorise(proximal, softness);
    Iterate d = direction(Vec<T>::Zero(system_.rows()));
    if (const T gap = mean_gap(d, 0); gap > 0) {
      const T centring = (std::min)(std::pow(mean_gap(d, length(d, 1)) / gap, T{3}), T{1});
      d = direction(Vec<T>::Constant(system_.rows(), centring * gap) - each(d.s).times(d.z));
      if (length(d, 1) < short_step || mean_gap(d, length(d, boundary_fraction)) > gap) {
        const Iterate plain = direction(Vec<T>::Constant(system_.rows(), recentring * gap));
        if (length(plain, 1) > length(d, 1) / 2) d = plain;
      }
    }
    const T t = length(d, boundary_fraction);
    at_ = {at_.x + t * d.x, at_.z + t * d.z, at_.s + t * d.s};
    return d;
  }

  /// Whether a direction proves that there is no solution: H x + Aᵀ z = 0, A x ≤ 0 and z ≥ 0, and yet
  /// bᵀx + limitsᵀz < 0.
  [[nodiscard]] bool refutes(Iterate d, T tolerance) const {
    const T size = (std::max)(largest(d.x), largest(d.z));
    for (Index i = first_; i < system_.rows(); ++i) d.z(i) = (std::max)(d.z(i), T{0});
    Vec<T> crossing = system_.row_values(d.x);
    for (Index i = first_; i < system_.rows(); ++i) crossing(i) = (std::max)(crossing(i), T{0});
    const T gain = -system_.offset().dot(d.x) - system_.limits().dot(d.z);
    const T terms =
        each(system_.offset()).abs().dot(each(d.x).abs()) + each(system_.limits()).abs().dot(each(d.z).abs());
    return gain > std::sqrt(strict_proof) * terms && largest(crossing) <= tolerance * size &&
           largest(system_.force(d.x, d.z)) <= tolerance * size;
  }

  std::function<void()> watch_;
  System system_;
  Index first_;  // inequality
  Index pairs_;
  Iterate at_;
  Vec<T> dual_residual_;
  Vec<T> primal_residual_;
  T floor_ = 0;
};

}  // namespace svip::detail
