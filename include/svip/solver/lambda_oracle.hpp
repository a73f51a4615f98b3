// An oracle made from lambdas.
#pragma once

#include <functional>
#include <svip/solver/evaluation.hpp>
#include <utility>

namespace svip {
namespace detail {

/// What to store for a returned value: an Eigen expression is evaluated.
template <class T>
struct Stored {
  using Type = T;
};

template <DenseExpression T>
struct Stored<T> {
  using Type = typename T::PlainObject;
};

struct NoJacobian {};

template <class V, class Draw, class Map, class Jacobian>
class LambdaOracle {
 public:
  using Vector = V;
  using Sample = typename Stored<std::remove_cvref_t<std::invoke_result_t<Draw&, Rng&>>>::Type;

  LambdaOracle(Draw draw, Map function, Jacobian derivative)
      : draw_(std::move(draw)), map_(std::move(function)), jacobian_(std::move(derivative)) {}

  Sample sample(Rng& rng) { return draw_(rng); }

  void map(const V& x, const Sample& s, V& out) { evaluate(map_, x, s, out); }

  template <class Matrix>
  requires(!std::same_as<Jacobian, NoJacobian>) void jacobian(const V& x, const Sample& s, Matrix& out) {
    evaluate(jacobian_, x, s, out);
  }

 private:
  template <class Function, class Out>
  static void evaluate(Function& function, const V& x, const Sample& s, Out& out) {
    if constexpr (std::invocable<Function&, const V&, const Sample&, Out&>) {
      function(x, s, out);
    } else {
      // One full expression, so that parameters taken by value outlive an Eigen expression that refers to
      // them.
      assign(function(x, s), out);
    }
  }

  template <class Value, class Out>
  static void assign(const Value& value, Out& out) {
    require_shape(value, out.rows(), out.cols(), "the value that the oracle's lambda returns");
    out = value;
  }

  Draw draw_;
  Map map_;
  Jacobian jacobian_;
};

template <class V, class Draw, class Map, class Jacobian>
inline constexpr DrawState draw_state<LambdaOracle<V, Draw, Map, Jacobian>> =
    std::invocable<const Draw&, Rng&> ? DrawState::unknown : DrawState::hidden;

}  // namespace detail

/// An oracle on `Vector` from `draw(rng)`, `map` and optionally `jacobian`. The last two take
/// `(x, sample, out)`, or take `(x, sample)` and return their value.
template <RealVector Vector, std::invocable<Rng&> Draw, std::move_constructible Map,
          std::move_constructible Jacobian = detail::NoJacobian>
detail::LambdaOracle<Vector, Draw, Map, Jacobian> make_oracle(Draw draw, Map map, Jacobian jacobian = {}) {
  return {std::move(draw), std::move(map), std::move(jacobian)};
}

}  // namespace svip
