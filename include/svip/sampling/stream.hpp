// The work of one stream of samples: passes over those it holds, and stages of SDA on fresh ones.
#pragma once

#include <svip/geometry/metric_projector.hpp>
#include <svip/inference/findings.hpp>
#include <svip/jacobian/jump_search.hpp>
#include <svip/sampling/sampler.hpp>
#include <svip/solver/linear_model.hpp>
#include <svip/solver/sda.hpp>

namespace svip::detail {

/// What streams report of one task. Tallies add up, always in the order of their streams.
template <class T>
struct Tally {
  LinearModel<T> model;
  Vec<T> sums;  // their meaning is the task's
  std::vector<std::string> notes;
  std::int64_t calls = 0;
  std::int64_t bad_sample = 0;  // the first at which F or its Jacobian is not finite, counted from 1
  StopReason stop = StopReason::budget;
  bool data_ended = false;

  void transfer(Archive& archive) { archive(model, sums, notes, calls, bad_sample, stop, data_ended); }
};

/// What all streams need for one stage.
template <class T>
struct Stage {
  const LinearModel<T>* model;  // so far, about the centre
  MetricProjector<T> projector;
  std::int64_t drawn;
  std::int64_t count;
  std::optional<Stencil<T>> stencil{};  // if the Jacobian comes from differences, and with it:
  T share = 1;                          // of the samples that are differenced
  Mat<T> response{};
  Mat<T> factor{};  // of the estimate's covariance
};

template <class T>
class alignas(128) Stream {
 public:
  static constexpr Index block = RunningScatter<T>::block_length;

  /// `stop` says whether to abandon the task at hand, and why.
  struct Setup {
    Index dimension;
    Index streams;
    Index segments;
    std::function<StopReason()> stop;
  };

  Stream(std::unique_ptr<Sampler<T>> sampler, std::uint64_t seed, Index number, const Setup& setup)
      : sampler_(std::move(sampler)),
        rng_(seed, static_cast<std::uint64_t>(number)),
        number_(number),
        setup_(&setup),
        n_(setup.dimension),
        high_(Mat<T>::Zero(Padded<T>::length(n_), block)),
        low_(high_) {}

  [[nodiscard]] Index number() const { return number_; }

  /// Holds this stream's share of `total` samples. Reports how many it has.
  void hold(std::int64_t total, Tally<T>& tally) {
    for (Index got = 1; held_ < share(total) && got > 0 && !stops(tally); held_ += got)
      got = sampler_->fill(held_, (std::min)(block, share(total) - held_), rng_);
    drawn_ = held_;
    tally.sums = Vec<T>::Constant(1, static_cast<T>(held_));
  }

  /// The model of the held samples at x. Without `exact` Jacobians, its own is zero.
  void linearise(const Vec<T>& x, bool exact, Tally<T>& tally) {
    Sums sums(*this, x, held_, exact);
    for (Index first = 0; first < held_ && !stops(tally); first += block)
      if (!all_finite(sums.add(first, (std::min)(block, held_ - first), x, tally))) return;
    tally.model = sums.model();
  }

  /// Reports the sum of the held samples' changes along each chord.
  void difference(const Stencil<T>& stencil, Tally<T>& tally) {
    Mat<T> sum = Mat<T>::Zero(n_, std::ssize(stencil.chords()));
    for (Index first = 0; first < held_ && !stops(tally); first += block)
      sum += changes(stencil, first, (std::min)(block, held_ - first), tally);
    tally.sums = Eigen::Map<const Vec<T>>(sum.data(), sum.size());
  }

  /// On its share of `total` held samples, reports the sum of F(high) − F(low), then the sums of the squares
  /// of axesᵀ times that, then their number.
  void compare(const Chord<T>& chord, const Mat<T>& axes, std::int64_t total, Tally<T>& tally) {
    const Index end = (std::min)(held_, share(total));
    tally.sums = Vec<T>::Zero(2 * n_ + 1);
    tally.sums(2 * n_) = static_cast<T>(end);
    for (Index first = 0; first < end && !stops(tally); first += block) {
      const Index count = (std::min)(block, end - first);
      evaluate(first, count, chord.high, high_, tally);
      evaluate(first, count, chord.low, low_, tally);
      for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j < n_; ++j) tally.sums(j) += high_(j, i) -= low_(j, i);
        for (Index k = 0; k < axes.cols(); ++k) {
          T along = 0;
          for (Index j = 0; j < n_; ++j) along += axes(j, k) * high_(j, i);
          tally.sums(n_ + k) += along * along;
        }
      }
    }
  }

  /// Notes the ends of a part of the chord on which F jumps. Each `round` starts from other samples.
  [[gnu::cold]] void find_jump(const Chord<T>& chord, const Vec<T>& sizes, T precision, Index round,
                               Tally<T>& tally) {
    const auto on_slots = [&](const Vec<T>& a, const Vec<T>& b, Index first, Index count) {
      return bends(a, b, first, count, tally);
    };
    for (Index done = 0, count = 0; done < (std::min)(held_, 4 * block); done += count) {
      const Index first = (done + 97 * round) % held_;
      count = (std::min)({block, held_ - first, held_ - done});
      if (const auto jump = bisect_to_jump<T>(on_slots, first, count, chord, sizes, precision))
        return tally.notes.push_back(encode(jump->high, jump->low));
    }
  }

  /// SDA in mini-batches from the centre, with steps that continue from 1/k.
  /// With a stencil, reports the sums of squared relative errors that single differences cause in each
  /// coordinate's standard error, then their number.
  void run_stage(const Stage<T>& stage, Tally<T>& tally) {
    const Index batch = std::clamp<Index>(stage.drawn / 16, 1, block);
    const auto step = [k = static_cast<double>(stage.drawn), m = static_cast<double>(batch)](std::int64_t i) {
      return m / (k + static_cast<double>(i) * m);
    };
    Sums sums(*this, stage.model->point, share(stage.count), !stage.stencil);
    Sda sda(MiniBatches{&sums, held_, &tally}, stage.projector, step, Vec<T>(-stage.model->value));
    Mat<T> total = Mat<T>::Zero(n_, stage.stencil ? std::ssize(stage.stencil->chords()) : 0);
    std::int64_t differenced = 0;
    tally.sums = Vec<T>::Zero(n_ + 1);
    for (Index done = 0; done < share(stage.count) && !tally.data_ended && !stops(tally);) {
      const Index wanted = (std::min)(batch, share(stage.count) - done);
      const Index count = sampler_->fill(held_, wanted, rng_);
      tally.data_ended = count < wanted;
      if (count == 0) break;
      drawn_ += count;
      if (sda.feed(count) != Status::ok) {
        if (tally.bad_sample == 0) tally.bad_sample = -1;  // an overflow
        return;
      }
      done += count;
      if (!stage.stencil) continue;
      if (const auto some = static_cast<Index>(std::ceil(stage.share * static_cast<T>(done))) - differenced;
          some > 0) {
        const Mat<T> sum = changes(*stage.stencil, held_, (std::min)(some, count), tally);
        probe(stage, sum, (std::min)(some, count), tally.sums);
        total += sum;
        differenced += (std::min)(some, count);
      }
    }
    tally.model = sums.model();
    if (differenced == 0) return;
    tally.model.jacobian = stage.stencil->jacobian(total / static_cast<T>(differenced));
    tally.model.differenced = differenced;
  }

  [[nodiscard]] std::string state() { return encode(drawn_, rng_, *sampler_); }

  /// Follows hold(). An oracle with hidden state is brought up to date by drawing every sample again.
  [[gnu::cold]] void restore(const std::string& state, bool replay) {
    Rng saved;
    decode(state, Archive::Mode::resize, drawn_, saved, *sampler_);
    for (Index left = drawn_ - held_; replay && left > 0; left -= block)
      sampler_->fill(held_, (std::min)(left, block), rng_);
    rng_ = saved;
  }

 private:
  /// Builds a LinearModel from blocks of samples, each evaluated at one point.
  class Sums {
   public:
    Sums(Stream& stream, const Vec<T>& reference, Index expected, bool exact)
        : stream_(&stream),
          exact_(exact),
          noise_(stream.n_),
          block_jacobian_(Mat<T>::Zero(stream.n_, stream.n_)),
          moved_(Vec<T>::Zero(stream.n_)),
          piece_(2 * stream.n_),
          model_{.point = reference, .jacobian = block_jacobian_} {
      const Index capacity = stream.setup_->segments;
      const Index length = expected / capacity + 1;
      model_.segments = {2 * stream.n_, capacity, static_cast<T>(length)};
    }

    /// Returns the block's mean of F, padded; it is not finite if a value or Jacobian is not.
    const Vec<T>& add(Index first, Index count, const Vec<T>& x, Tally<T>& tally) {
      const Index n = x.size();
      Mat<T>& values = noise_.block();
      stream_->evaluate(first, count, x, values, tally, exact_ ? &block_jacobian_ : nullptr);
      const Vec<T>& mean = noise_.commit(count);
      if (!all_finite(mean) || (exact_ && !all_finite(block_jacobian_))) {
        tally.bad_sample = model_.count + stream_->first_bad(first, count, x, exact_);
        return moved_.setConstant(infinity<T>);
      }
      for (Index done = 0, size = 0; done < count; done += size) {
        size = (std::min)(count - done, static_cast<Index>(model_.segments.room()));
        for (Index j = 0; j < n; ++j) {
          T sum = 0;  // the block is centred now
          for (Index i = done; size < count && i < done + size; ++i) sum += values(j, i);
          piece_(j) = sum + static_cast<T>(size) * mean(j);
          piece_(n + j) = static_cast<T>(size) * x(j);
        }
        model_.segments.add(piece_, static_cast<T>(size));
      }
      for (Index j = 0; j < n; ++j) {
        if (exact_) {
          moved_ += (model_.point(j) - x(j)) * block_jacobian_.col(j);
        } else {
          moved_(j) += static_cast<T>(count) * (x(j) - model_.point(j));
        }
      }
      if (exact_) model_.jacobian += block_jacobian_;
      model_.count += count;
      return mean;
    }

    /// With exact Jacobians it is about the reference, and otherwise about the mean point.
    [[nodiscard]] LinearModel<T> model() const {
      LinearModel<T> result = model_;
      const T share = 1 / static_cast<T>((std::max)(model_.count, std::int64_t{1}));
      result.value = noise_.mean();
      (exact_ ? result.value : result.point) += share * moved_;
      result.jacobian *= share;
      result.scatter = noise_.scatter();
      return result;
    }

   private:
    Stream* stream_;
    bool exact_;
    RunningScatter<T> noise_;
    Mat<T> block_jacobian_;
    Vec<T> moved_;  // Σ ∇F (reference − x), or else Σ (x − reference)
    Vec<T> piece_;
    LinearModel<T> model_;
  };

  /// An oracle whose sample is the number of fresh slots, and whose value is their mean.
  struct MiniBatches {
    using Vector = Vec<T>;
    using Sample = Index;
    Sums* sums;
    Index first;
    Tally<T>* tally;
    void map(const Vector& x, Index count, Vector& out) const {
      std::copy_n(sums->add(first, count, x, *tally).data(), x.size(), out.data());
    }
  };

  [[nodiscard]] Index share(std::int64_t total) const {
    return total / setup_->streams + (number_ < total % setup_->streams ? 1 : 0);
  }

  bool stops(Tally<T>& tally) const {
    if (tally.stop == StopReason::budget) tally.stop = setup_->stop();
    return tally.stop != StopReason::budget;
  }

  void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Tally<T>& tally,
                Mat<T>* jacobians = nullptr) {
    sampler_->evaluate(first, count, x, values, jacobians);
    tally.calls += count;
  }

  /// Each slot's second difference of F from a to b.
  [[gnu::cold]] Mat<T> bends(const Vec<T>& a, const Vec<T>& b, Index first, Index count, Tally<T>& tally) {
    Mat<T> sum = Mat<T>::Zero(high_.rows(), count);
    for (const auto& [x, weight] :
         {std::pair(a, T{1}), std::pair(midpoint(a, b), T{-2}), std::pair(b, T{1})}) {
      evaluate(first, count, x, high_, tally);
      for (Index i = 0; i < count; ++i) sum.col(i) += weight * high_.col(i);
    }
    return sum;
  }

  /// Counted from 1; `count` if only their sum is not finite.
  [[gnu::cold]] Index first_bad(Index first, Index count, const Vec<T>& x, bool exact) {
    Mat<T> jacobian = Mat<T>::Zero(n_, n_);
    for (Index i = 0; i < count; ++i) {
      sampler_->evaluate(first + i, 1, x, high_, exact ? &jacobian : nullptr);
      if (!all_finite(Vec<T>(high_.col(0))) || !all_finite(jacobian)) return i + 1;
    }
    return count;
  }

  Mat<T> changes(const Stencil<T>& stencil, Index first, Index count, Tally<T>& tally) {
    Mat<T> sums = Mat<T>::Zero(n_, std::ssize(stencil.chords()));
    for (Index k = 0; const Chord<T>& chord : stencil.chords()) {
      if (stencil.central() || k == 0) evaluate(first, count, chord.low, low_, tally);
      evaluate(first, count, chord.high, high_, tally);
      for (Index i = 0; i < count; ++i)
        for (Index j = 0; j < n_; ++j) sums(j, k) += high_(j, i) - low_(j, i);
      ++k;
    }
    return sums;
  }

  /// An error δH moves the covariance's factor L by −response · δH · L. One random column of that is
  /// measured.
  void probe(const Stage<T>& stage, const Mat<T>& sum, Index count, Vec<T>& squares) const {
    Rng signs(static_cast<std::uint64_t>(drawn_));
    Vec<T> mix(stage.factor.cols());
    for (T& entry : mix) entry = signs() % 2 == 0 ? 1 : -1;
    const Vec<T> direction = times(stage.factor, mix);
    Vec<T> miss = times(stage.model->jacobian, direction);
    miss += (-1 / static_cast<T>(count)) * times(sum, stage.stencil->weights(direction));
    const Vec<T> errors = row_norms(stage.factor);
    const Vec<T> moves = times(stage.response, miss);
    for (Index j = 0; j < n_; ++j)
      if (errors(j) > 0) squares(j) += static_cast<T>(count) * std::pow(moves(j) / errors(j), 2);
    squares(n_) += 1;
  }

  std::unique_ptr<Sampler<T>> sampler_;
  Rng rng_;
  Index number_;
  const Setup* setup_;
  Index n_;
  Mat<T> high_;
  Mat<T> low_;
  Index held_ = 0;
  Index drawn_ = 0;
};

}  // namespace svip::detail
