// An oracle as solve sees it: in blocks of samples, with its types erased so that the rest compiles once.
#pragma once

#include <functional>
#include <memory>
#include <svip/linalg/sparse_sum.hpp>
#include <svip/sampling/pacer.hpp>
#include <svip/solver/evaluation.hpp>

namespace svip::detail {

/// How the gradient of a loss is taken.
enum class Differencing {
  central,
  tested,       // so that it is a subgradient, on a staircase
  alternating,  // forwards and backwards for samples in turn, at half the price
};

/// Draws one stream of samples into numbered slots, and evaluates F on them. It is aligned so that no two
/// threads write to one cache line. Every call of the oracle goes through a pacer.
template <class T>
class alignas(128) Sampler {
 public:
  Sampler() = default;
  Sampler(const Sampler&) = delete;
  Sampler& operator=(const Sampler&) = delete;
  virtual ~Sampler() = default;

  /// Draws into `count` slots from `first`, dropping any later ones. Returns fewer if the data end.
  virtual Index fill(Index first, Index count, Rng& rng) = 0;

  /// Frees the samples from slot `first` on.
  virtual void release(Index /*first*/) {}

  /// Puts the sample of one slot in the place of another.
  virtual void move(Index from, Index to) = 0;

  /// Writes F of each slot to the top of a column of `values`, and the sum of the Jacobians if asked. An
  /// entry that the oracle leaves unwritten is NaN.
  virtual void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Mat<T>* jacobians,
                        Pacer& pacer) = 0;

  /// Adds the slots' Jacobians, if the oracle gives them as terms.
  virtual void add_jacobians(Index /*first*/, Index /*count*/, const Vec<T>& /*x*/, SparseSum<T>& /*sum*/,
                             Pacer& /*pacer*/) {}

  /// Both F and the loss of each slot.
  virtual void evaluate_with_losses(Index first, Index count, const Vec<T>& x, Mat<T>& values,
                                    Vec<T>& own_losses, Pacer& pacer) {
    evaluate(first, count, x, values, nullptr, pacer);
    own_losses = losses(first, count, x, pacer);
  }

  /// Resizes `values` to a column for each slot, with its outcomes and then its loss.
  virtual void measure(Index /*first*/, Index count, const Vec<T>& /*x*/, Mat<T>& values, Pacer& /*pacer*/) {
    values.resize(0, count);
  }

  /// The loss of each slot, if there is one.
  virtual Vec<T> losses(Index /*first*/, Index /*count*/, const Vec<T>& /*x*/, Pacer& /*pacer*/) {
    return {};
  }

  /// For an F from differences of the loss: how far each variable must move to change that.
  virtual void set_scales(const Vec<T>& /*scales*/, Differencing /*how*/) {}

  /// Throws if the slot's F is not finite only because the oracle leaves an entry unwritten.
  virtual void require_written(Index /*slot*/, const Vec<T>& /*x*/, Pacer& /*pacer*/) {}

  /// The oracle's own state, if it declares any.
  virtual void transfer(Archive& /*archive*/) {}
};

/// The samplers of a problem, and what they have in common.
template <class T>
struct Source {
  std::function<std::unique_ptr<Sampler<T>>(Index streams)> make_sampler;
  T precision = epsilon<T>;  // of the oracle's arithmetic
  bool has_jacobian = true;
  DrawState draw_state = DrawState::hidden;
  bool has_outcomes = false;
  bool has_loss = false;   // which is to be minimised
  bool has_terms = false;  // whether it has add_jacobian
  bool has_map = true;
  T loss_precision = precision;  // which stays when F becomes its difference
  bool map_gives_loss = false;   // in the same call
};

inline void require_outcome_count(Index expected, Index found) {
  if (found != expected)
    fail("the oracle must give the same number of outcomes on every call, but it changed by ",
         found - expected);
}

}  // namespace svip::detail
