// The Sampler of a user's oracle.
#pragma once

#include <svip/sampling/sampler.hpp>
#include <svip/solver/jacobian_buffer.hpp>
#include <vector>

namespace svip::detail {

/// Keeps g++ from turning the oracle's branches into masks, in a loop over samples. With AVX-512, version 12
/// gets those wrong, and Eigen's normalized() then divides only the first entry.
EIGEN_ALWAYS_INLINE void keep_branches() {
#if defined(__GNUC__) && !defined(__clang__) && defined(__AVX512VL__)
  __asm__ volatile("");
#endif
}

/// With `Loss` it evaluates that too, and the oracle need have no map.
template <class O, bool Loss>
class OracleSampler final : public Sampler<Wide<typename O::Vector::Scalar>> {
  using Point = typename O::Vector;
  using Scalar = typename Point::Scalar;
  using T = Wide<Scalar>;
  static constexpr int fixed_size = Point::RowsAtCompileTime;

 public:
  static constexpr bool has_map = Oracle<O> || (Loss && LossWritesGradient<O>);

  static constexpr bool map_gives_loss = has_map && !Oracle<O>;

  explicit OracleSampler(O oracle) : oracle_(std::move(oracle)) {}

  Index fill(Index first, Index count, Rng& rng) override {
    Rng local = rng;  // a copy that nothing else can reach stays in registers
    Index drawn = 0;
    newest_ = first;
    known_losses_.resize(0);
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

  void move(Index from, Index to) override {
    known_losses_.resize(0);
    // A sample need not be assignable.
    std::destroy_at(slots_.data() + to);
    std::construct_at(slots_.data() + to, std::move(slots_.data()[from]));
  }

  void evaluate(Index first, Index count, const Vec<T>& at, Mat<T>& values, Mat<T>* jacobians,
                Pacer& pacer) override {
    if constexpr (map_gives_loss) {
      if (first == newest_ && jacobians == nullptr) {
        Vec<T> all;
        evaluate_with_losses(first, count, at, values, all, pacer);
        std::tie(known_losses_, known_at_) = std::tie(all, at);
        return;
      }
    }
    if constexpr (has_map) evaluate_maps(first, count, at, values, jacobians, pacer);
  }

  void evaluate_with_losses(Index first, Index count, const Vec<T>& at, Mat<T>& values, Vec<T>& all,
                            Pacer& pacer) override {
    if constexpr (Loss && LossWritesGradient<O>) {
      Point gradient(at.template cast<Scalar>());
      all.resize(count);
      visit(first, count, at, pacer, [&](Index i, const Point& x, const typename O::Sample& sample) {
        gradient.setConstant(std::numeric_limits<Scalar>::quiet_NaN());
        all(i) = loss_with(x, sample, gradient);
        Eigen::Map<Eigen::Matrix<T, fixed_size, 1>>(&values(0, i), x.size()) = gradient.template cast<T>();
      });
    } else {
      Sampler<T>::evaluate_with_losses(first, count, at, values, all, pacer);
    }
  }

  void add_jacobians(Index first, Index count, const Vec<T>& at, SparseSum<T>& sum, Pacer& pacer) override {
    if constexpr (AddsJacobian<O> && fixed_size == Eigen::Dynamic) {
      JacobianTerms<Scalar> terms(sum);
      visit(first, count, at, pacer, [&](Index /*i*/, const Point& x, const typename O::Sample& sample) {
        oracle_.add_jacobian(x, sample, terms);
      });
    }
  }

  void measure(Index first, Index count, const Vec<T>& at, Mat<T>& values, Pacer& pacer) override {
    constexpr Index extra = Loss ? 1 : 0;
    if constexpr (HasOutcomes<O>) {
      visit(first, count, at, pacer, [&](Index i, const Point& x, const typename O::Sample& sample) {
        const auto outcomes = oracle_.outcomes(x, sample).eval();
        if (i == 0) values.resize(outcomes.size() + extra, count);
        require_outcome_count(values.rows(), outcomes.size() + extra);
        for (Index j = 0; j < outcomes.size(); ++j) values(j, i) = static_cast<T>(outcomes.data()[j]);
      });
    } else {
      values.resize(extra, count);
    }
    if constexpr (Loss) values.row(values.rows() - 1) = losses(first, count, at, pacer).transpose();
  }

  Vec<T> losses(Index first, Index count, const Vec<T>& at, Pacer& pacer) override {
    if (map_gives_loss && first == newest_ && count == known_losses_.size() && count > 0 && at == known_at_)
      return std::exchange(known_losses_, {});
    Vec<T> all(Loss ? count : 0);
    if constexpr (Loss && ReturnsLoss<O>) {
      visit(first, count, at, pacer, [&](Index i, const Point& x, const typename O::Sample& sample) {
        all(i) = static_cast<T>(oracle_.loss(x, sample));
      });
    } else if constexpr (Loss) {
      Mat<T> gradients(at.size(), count);
      evaluate_with_losses(first, count, at, gradients, all, pacer);
    }
    return all;
  }

  SVIP_COLD void require_written(Index slot, const Vec<T>& at, Pacer& pacer) override {
    pacer.spend(has_map ? 2 : 0);
    const Point x = at.template cast<Scalar>();
    Point unset = Point::Constant(x.size(), std::numeric_limits<Scalar>::quiet_NaN());
    Point zeroed = Point::Zero(x.size());
    if constexpr (has_map)
      for (Point* out : {&unset, &zeroed}) map(x, slots_.data()[slot].sample, *out);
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

  T loss_with(const Point& x, const typename O::Sample& sample, Point& gradient) {
    const auto loss = static_cast<T>(oracle_.loss(x, sample, gradient));
    if (gradient.size() != x.size())
      reject_resized(gradient, x.size(), 1, "the gradient of the oracle's loss");
    return loss;
  }

  EIGEN_ALWAYS_INLINE void map(const Point& x, const typename O::Sample& sample, Point& out) {
    if constexpr (Oracle<O>) {
      evaluate_map(oracle_, x, sample, out);
    } else {
      loss_with(x, sample, out);
    }
  }

  template <class Visit>
  void visit(Index first, Index count, const Vec<T>& at, Pacer& pacer, Visit each) {
    const Point x = at.template cast<Scalar>();
    pacer.run(count, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        keep_branches();
        each(i, x, slots_.data()[first + i].sample);
      }
    });
  }

  void evaluate_maps(Index first, Index count, const Vec<T>& at, Mat<T>& values, Mat<T>* jacobians,
                     Pacer& pacer) {
    const Index n = at.size();
    const Point x = at.template cast<Scalar>();
    Point value = x;
    const auto each = [&](auto also) {
      pacer.run(count, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
          const typename O::Sample& sample = slots_.data()[first + i].sample;
          keep_branches();
          value.setConstant(std::numeric_limits<Scalar>::quiet_NaN());
          map(x, sample, value);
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

  O oracle_;
  std::vector<Slot> slots_;
  JacobianBuffer<O> buffer_;
  std::optional<JacobianTerms<Scalar>> terms_;
  Index newest_ = 0;     // the first slot of the latest fill
  Vec<T> known_losses_;  // that came with their F, which is then not paid for twice
  Vec<T> known_at_;
  bool unfinished_ = false;  // whether an interrupted block has left terms behind
};

/// A single stream takes the oracle over, and several each copy it if `Copies`. It must outlive the source.
template <bool Copies, bool Loss, class O>
Source<Wide<typename O::Vector::Scalar>> source_of(O& oracle) {
  using T = Wide<typename O::Vector::Scalar>;
  const auto make_sampler = [&oracle](Index streams) -> std::unique_ptr<Sampler<T>> {
    if constexpr (Copies)
      if (streams > 1) return std::make_unique<OracleSampler<O, Loss>>(oracle);
    if (streams > 1) fail("several streams need an oracle that can be copied");
    return std::make_unique<OracleSampler<O, Loss>>(std::move(oracle));
  };
  Source<T> source{make_sampler,
                   epsilon<typename O::Vector::Scalar>,
                   OracleSampler<O, Loss>::has_map && (WritesJacobian<O> || AddsJacobian<O>),
                   draw_state<O>,
                   HasOutcomes<O>,
                   Loss,
                   AddsJacobian<O>};
  source.map_gives_loss = OracleSampler<O, Loss>::map_gives_loss;
  return source;
}

}  // namespace svip::detail
