// The Sampler of a user's oracle.
#pragma once

#include <svip/sampling/sampler.hpp>
#include <svip/solver/jacobian_buffer.hpp>
#include <vector>

namespace svip::detail {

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
    Index drawn = 0;
    try {
      if constexpr (FillsSample<O>) {
        if (first + count > std::ssize(slots_)) slots_.resize(static_cast<std::size_t>(first + count));
        for (; drawn < count; ++drawn) oracle_.sample(local, slots_.data()[first + drawn].sample);
      } else {
        release(first);
        for (; drawn < count; ++drawn) slots_.push_back({oracle_.sample(local)});
      }
    } catch (const EndOfData&) {
      count = drawn;
    }
    rng = local;
    return count;
  }

  void release(Index first) override {
    while (std::ssize(slots_) > first) slots_.pop_back();
  }

  void evaluate(Index first, Index count, const Vec<T>& at, Mat<T>& values, Mat<T>* jacobians,
                Pacer& pacer) override {
    const Index n = at.size();
    const Point x = at.template cast<Scalar>();
    Point value = x;
    const auto each = [&](auto also) {
      pacer.run(count, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
          const typename O::Sample& sample = slots_.data()[first + i].sample;
          value.setConstant(std::numeric_limits<Scalar>::quiet_NaN());
          evaluate_map(oracle_, x, sample, value);
          Eigen::Map<Eigen::Matrix<T, fixed_size, 1>>(&values(0, i), n) = value.template cast<T>();
          also(sample);
        }
      });
    };
    if (jacobians == nullptr) return each([](const auto& /*sample*/) {});
    if constexpr (AddsJacobian<O>) {
      if (!terms_) terms_.emplace(n);
      if (std::exchange(unfinished_, true)) terms_->move_to(*jacobians);
      each([&](const auto& sample) { oracle_.add_jacobian(x, sample, *terms_); });
      terms_->move_to(*jacobians);
      unfinished_ = false;
    } else if constexpr (WritesJacobian<O>) {
      using Sum = Eigen::Matrix<T, fixed_size, fixed_size>;
      Sum sum = Sum::Zero(n, n);
      each([&](const auto& sample) {
        buffer_.evaluate(oracle_, x, sample);
        sum += buffer_.matrix().template cast<T>();
      });
      *jacobians = sum;
    }
  }

  [[gnu::cold]] void require_written(Index slot, const Vec<T>& at) override {
    const Point x = at.template cast<Scalar>();
    Point unset = Point::Constant(x.size(), std::numeric_limits<Scalar>::quiet_NaN());
    Point zeroed = Point::Zero(x.size());
    for (Point* out : {&unset, &zeroed}) evaluate_map(oracle_, x, slots_.data()[slot].sample, *out);
    for (Index j = 0; j < x.size(); ++j)
      if (std::isnan(unset(j)) && std::isfinite(zeroed(j)))
        fail("the oracle's map leaves entry ", j,
             " of `out` unwritten, or reads it first. It must assign every entry on every call");
  }

  void transfer(Archive& archive) override { archive.optional(oracle_); }

 private:
  struct Slot {
    typename O::Sample sample;
  };

  O oracle_;
  std::vector<Slot> slots_;
  JacobianBuffer<O> buffer_;
  std::optional<JacobianTerms<Scalar>> terms_;
  bool unfinished_ = false;  // whether an interrupted block has left terms behind
};

/// A single stream takes the oracle over, and several each copy it if `Copies`. It must outlive the source.
template <bool Copies, class O>
Source<Wide<typename O::Vector::Scalar>> source_of(O& oracle) {
  using T = Wide<typename O::Vector::Scalar>;
  const auto make_sampler = [&oracle](Index streams) -> std::unique_ptr<Sampler<T>> {
    if constexpr (Copies)
      if (streams > 1) return std::make_unique<OracleSampler<O>>(oracle);
    if (streams > 1) fail("several streams need an oracle that can be copied");
    return std::make_unique<OracleSampler<O>>(std::move(oracle));
  };
  return {make_sampler, epsilon<typename O::Vector::Scalar>, DifferentiableOracle<O>, draw_state<O>};
}

}  // namespace svip::detail
