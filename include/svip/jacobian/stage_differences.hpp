// Differences on a share of the fresh samples, and how much they vary.
#pragma once

#include <svip/jacobian/stencil.hpp>
#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// The sum over `count` slots of the change of F along each chord. `high` and `low` are room for values.
template <class T>
Mat<T> chord_changes(Stream<T>& stream, const Stencil<T>& stencil, Index first, Index count, Mat<T>& high,
                     Mat<T>& low) {
  const Index n = stream.dimension();
  Mat<T> sums = Mat<T>::Zero(n, std::ssize(stencil.chords()));
  for (Index k = 0; const Chord<T>& chord : stencil.chords()) {
    if (stencil.central() || k == 0) stream.evaluate(first, count, chord.low, low);
    stream.evaluate(first, count, chord.high, high);
    for (Index i = 0; i < count; ++i)
      for (Index j = 0; j < n; ++j) sums(j, k) += change_beyond(stencil.rounding(), high(j, i), low(j, i));
    ++k;
  }
  return sums;
}

/// The squared relative error that one sample's differences cause in each coordinate's standard error.
template <class T>
class Roughness {
 public:
  Roughness() = default;
  explicit Roughness(Index n) : sums_(Vec<T>::Zero(n + 1)) {}

  [[nodiscard]] Index dimension() const { return sums_.size() - 1; }
  [[nodiscard]] bool known() const { return sums_(dimension()) >= fewest_probes; }
  [[nodiscard]] T worst() const {
    return *std::max_element(sums_.data(), sums_.data() + dimension()) / sums_(dimension());
  }

  /// Differences on `count` samples moved these standard errors by so much.
  void add(const Vec<T>& moves, const Vec<T>& errors, Index count) {
    for (Index j = 0; j < dimension(); ++j)
      if (errors(j) > 0) sums_(j) += static_cast<T>(count) * std::pow(moves(j) / errors(j), 2);
    sums_(dimension()) += 1;
  }

  void merge(const Roughness& later) { sums_ += later.sums_; }
  void transfer(Archive& archive) { archive(sums_); }

 private:
  static constexpr T fewest_probes = 8;  // which give a variance to a half

  Vec<T> sums_ = Vec<T>::Zero(1);  // for each coordinate, and then the number of probes
};

/// How a stage takes its differences.
template <class T>
struct DifferencePlan {
  Stencil<T> stencil;
  T share;          // of the samples
  Mat<T> jacobian;  // so far
  Mat<T> sensitivity;
  Mat<T> factor;  // of the estimate's covariance
};

/// The differences of one stream in one stage.
template <class T>
class StageDifferences {
 public:
  /// The plan must outlive this.
  StageDifferences(const DifferencePlan<T>& plan, const Stream<T>& stream)
      : plan_(&plan),
        high_(stream.make_values()),
        low_(high_),
        total_(Mat<T>::Zero(stream.dimension(), std::ssize(plan.stencil.chords()))),
        roughness_(stream.dimension()) {}

  /// Differences as many of the `fresh` samples as bring the share up to date for `done` in all. That may be
  /// interrupted, so they count only after commit().
  void measure(Stream<T>& stream, Index fresh, std::int64_t done) {
    const auto due = static_cast<Index>(std::ceil(plan_->share * static_cast<T>(done))) - differenced_;
    pending_count_ = std::clamp<Index>(due, 0, fresh);
    if (pending_count_ > 0)
      pending_ = chord_changes(stream, plan_->stencil, stream.held(), pending_count_, high_, low_);
  }

  /// An error δH moves the covariance's factor L by −sensitivity · δH · L. One random column of that is
  /// measured.
  void commit(std::uint64_t seed) {
    if (pending_count_ == 0) return;
    Rng signs(seed);
    const Vec<T> direction = random_deviation(plan_->factor, signs);
    Vec<T> miss = times(plan_->jacobian, direction);
    miss += (-1 / static_cast<T>(pending_count_)) * plan_->stencil.change_along(pending_, direction);
    roughness_.add(times(plan_->sensitivity, miss), row_norms(plan_->factor), pending_count_);
    total_ += pending_;
    differenced_ += pending_count_;
  }

  [[nodiscard]] const Roughness<T>& roughness() const { return roughness_; }

  void set_jacobian(LinearModel<T>& model) const {
    if (differenced_ == 0) return;
    model.jacobian = plan_->stencil.jacobian(total_ / static_cast<T>(differenced_));
    model.differenced = differenced_;
  }

  void transfer(Archive& archive) { archive(total_, differenced_, roughness_); }

 private:
  const DifferencePlan<T>* plan_;
  Mat<T> high_;
  Mat<T> low_;
  Mat<T> pending_;
  Mat<T> total_;
  Index pending_count_ = 0;
  Index differenced_ = 0;
  Roughness<T> roughness_;
};

}  // namespace svip::detail
