// An oracle as solve sees it: in blocks of samples, with its types erased so that the rest compiles once.
#pragma once

#include <functional>
#include <memory>
#include <svip/inference/findings.hpp>
#include <svip/solver/evaluation.hpp>
#include <vector>

namespace svip::detail {

/// Draws one stream of samples into numbered slots, and evaluates F on them. It is aligned so that no two
/// threads write to one cache line.
template <class T>
class alignas(128) Sampler {
 public:
  Sampler() = default;
  Sampler(const Sampler&) = delete;
  Sampler& operator=(const Sampler&) = delete;
  virtual ~Sampler() = default;

  /// Draws into `count` slots from `first`, dropping any later ones. Returns fewer if the data end.
  virtual Index fill(Index first, Index count, Rng& rng) = 0;

  /// Writes F of each slot to the top of a column of `values`, and the sum of the Jacobians if asked.
  virtual void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Mat<T>* jacobians) = 0;

  /// The oracle's own state, if it declares any.
  virtual void transfer(Archive& /*archive*/) {}
};

/// The samplers of a problem, and what they have in common.
template <class T>
struct Source {
  std::function<std::unique_ptr<Sampler<T>>(Index streams)> make_sampler;
  T precision = epsilon<T>;  // of the oracle's arithmetic
  bool has_jacobian = true;
  bool hidden_state = true;  // so that resuming must draw every sample again
  bool reads_data = false;   // so that no sample may be discarded
  Resampling table{};
  std::function<bool(const Findings<T>&)>
      rejects{};  // a warm-up solution that the model knows to be spurious
};

template <class O>
class OracleSampler final : public Sampler<Wide<typename O::Vector::Scalar>> {
  using Point = typename O::Vector;
  using Scalar = typename Point::Scalar;
  using T = Wide<Scalar>;
  static constexpr int fixed_size = Point::RowsAtCompileTime;

 public:
  explicit OracleSampler(O oracle) : oracle_(std::move(oracle)) {}

  Index fill(Index first, Index count, Rng& rng) override {
    Rng local = rng;  // a copy that nothing else can reach stays in registers
    if constexpr (FillsSample<O>) {
      if (first + count > std::ssize(slots_)) slots_.resize(static_cast<std::size_t>(first + count));
      for (Index i = first; i < first + count; ++i) oracle_.sample(local, slots_.data()[i].sample);
    } else {
      while (std::ssize(slots_) > first) slots_.pop_back();
      for (Index i = 0; i < count; ++i) slots_.push_back({oracle_.sample(local)});
    }
    rng = local;
    return count;
  }

  void evaluate(Index first, Index count, const Vec<T>& at, Mat<T>& values, Mat<T>* jacobians) override {
    const Index n = at.size();
    const Point x = at.template cast<Scalar>();
    Point value = x;
    const auto each = [&](auto also) {
      for (Index i = 0; i < count; ++i) {
        const typename O::Sample& sample = slots_.data()[first + i].sample;
        evaluate_map(oracle_, x, sample, value);
        Eigen::Map<Eigen::Matrix<T, fixed_size, 1>>(&values(0, i), n) = value.template cast<T>();
        also(sample);
      }
    };
    if (jacobians == nullptr) return each([](const auto& /*sample*/) {});
    if constexpr (AddsJacobian<O>) {
      if (!terms_) terms_.emplace(n);
      each([&](const auto& sample) { oracle_.add_jacobian(x, sample, *terms_); });
      terms_->move_to(*jacobians);
    } else if constexpr (WritesJacobian<O>) {
      using Sum = Eigen::Matrix<T, fixed_size, fixed_size>;
      Sum sum = Sum::Zero(n, n);
      JacobianOf<O> jacobian = JacobianOf<O>::Zero(n, n);
      each([&](const auto& sample) {
        oracle_.jacobian(x, sample, jacobian);
        require_shape(jacobian, n, n, "the output of the oracle's jacobian");
        sum += jacobian.template cast<T>();
      });
      *jacobians = sum;
    }
  }

  void transfer(Archive& archive) override { archive.optional(oracle_); }

 private:
  struct Slot {
    typename O::Sample sample;
  };

  O oracle_;
  std::vector<Slot> slots_;
  std::optional<JacobianTerms<Scalar>> terms_;
};

/// Each stream copies the oracle, which must outlive the source.
template <class O>
Source<Wide<typename O::Vector::Scalar>> source_of(O& oracle) {
  using T = Wide<typename O::Vector::Scalar>;
  Source<T> source;
  source.make_sampler = [&oracle]([[maybe_unused]] Index streams) -> std::unique_ptr<Sampler<T>> {
    if constexpr (std::copy_constructible<O>)
      if (streams > 1) return std::make_unique<OracleSampler<O>>(oracle);
    if (streams > 1) fail("several streams need an oracle that can be copied");
    return std::make_unique<OracleSampler<O>>(std::move(oracle));
  };
  source.precision = epsilon<typename O::Vector::Scalar>;
  source.has_jacobian = DifferentiableOracle<O>;
  source.hidden_state =
      !Archive::knows<O>() && !(FillsSample<O> ? FillsSample<const O> : ReturnsSample<const O>);
  if constexpr (requires { oracle.resampling(); }) source.table = oracle.resampling();
  return source;
}

}  // namespace svip::detail
