// Calls to an oracle, with its members and sizes checked.
#pragma once

#include <svip/core/concepts.hpp>
#include <svip/core/error.hpp>

namespace svip::detail {

/// Names the first member that keeps O from being an oracle, in place of a page of unmet constraints.
template <class O, bool Samples = true>
constexpr bool explain_oracle() {
  if constexpr (!requires { requires RealVector<typename O::Vector>; }) {
    static_assert(sizeof(O) == 0, "svip: the oracle needs `using Vector =` an Eigen column vector of reals");
  } else if constexpr (!requires { typename O::Sample; }) {
    static_assert(sizeof(O) == 0, "svip: the oracle needs a member type `Sample`");
  } else if constexpr (!Oracle<O>) {
    static_assert(sizeof(O) == 0,
                  "svip: the oracle needs `void map(const Vector&, const Sample&, Vector& out)`");
  } else if constexpr (Samples && !SamplingOracle<O>) {
    static_assert(sizeof(O) == 0,
                  "svip: the oracle needs `Sample sample(Rng&)` or `void sample(Rng&, Sample&)`");
  } else if constexpr (NamesJacobian<O> && !DifferentiableOracle<O>) {
    static_assert(
        sizeof(O) == 0,
        "svip: the oracle's `jacobian` must take (const Vector&, const Sample&, a square matrix& out)");
  }
  return true;
}

/// Returns n if the oracle's vectors can have that size.
template <class Vector>
Index checked_dimension(Index n) {
  constexpr int fixed_size = Vector::RowsAtCompileTime;
  if (fixed_size != Eigen::Dynamic && n != fixed_size)
    fail("the oracle has ", fixed_size, " variables, but the set has ", n);
  return n;
}

/// Restores a buffer that the oracle resized, then throws.
template <class M>
void reject_resized(M& buffer, Index rows, Index cols, const char* what) {
  const M wrong = buffer;
  buffer.setZero(rows, cols);
  require_shape(wrong, rows, cols, what);
}

/// What an oracle's type says of the state behind its `sample`.
enum class DrawState {
  declared,  // it has `transfer`
  hidden,    // `sample` is not const
  unknown,   // it is a const function, which may have captured references
  none,      // `sample` is const
};

/// The library's wrappers of oracles specialise this.
template <class O>
inline constexpr DrawState draw_state = Archive::knows<O>() ? DrawState::declared
                                        : (FillsSample<O> ? FillsSample<const O> : ReturnsSample<const O>)
                                            ? DrawState::none
                                            : DrawState::hidden;

/// A sample to keep.
template <class O>
typename O::Sample draw(O& oracle, Rng& rng) {
  if constexpr (FillsSample<O>) {
    typename O::Sample sample{};
    oracle.sample(rng, sample);
    return sample;
  } else {
    return oracle.sample(rng);
  }
}

template <class O>
EIGEN_ALWAYS_INLINE void evaluate_map(O& oracle, const typename O::Vector& x,
                                      const typename O::Sample& sample, typename O::Vector& out) {
  oracle.map(x, sample, out);
  if (out.size() != x.size()) reject_resized(out, x.size(), 1, "the output of the oracle's map");
}

}  // namespace svip::detail
