// The way from a far start: stochastic dual averaging on small batches of the held samples. It needs no
// Jacobian, only a first scale for each variable, and serves any monotone F.
#pragma once

#include <svip/geometry/scaling.hpp>
#include <svip/sampling/held_batch.hpp>
#include <svip/solver/sda.hpp>

namespace svip::detail {

/// What F looks like along each variable, at a point about which nothing else is known.
template <class T>
struct Bearing {
  Vec<T> reaches;       // over which a sample's F changes by about its noise
  std::int64_t pilot;   // the samples that it took to see that
  std::int64_t polish;  // those that SDA may spend once it has arrived
  bool jumps;
  bool falls;
  std::int64_t spare = 0;         // the samples that may be drawn for SDA alone
  std::int64_t most = unlimited;  // after which it gives up on settling
};

/// SDA runs in short epochs, each from the average of the last, in a diagonal metric in which F moves a
/// variable by about its reach. A reach grows while its variable drifts, and shrinks while it swings.
template <class T, class Algebra>
class Approach {
 public:
  /// The first three must outlive this. `sign` multiplies F.
  Approach(HeldBatch<T>& batch, const Polyhedron<T>& set, const Algebra& algebra, const Bearing<T>& bearing,
           T sign)
      : batch_(&batch),
        set_(&set),
        algebra_(&algebra),
        reaches_(bearing.reaches),
        mini_batch_((std::max)(batch.pilot(small_batch), bearing.pilot / 2)),
        polish_(bearing.polish),
        spare_(bearing.spare),
        most_(bearing.most),
        sign_(sign) {}

  /// Gives nothing if the iterates never turn.
  SVIP_COLD std::optional<Vec<T>> from(const typename Algebra::Model& start) {
    constexpr int most_epochs = 40;  // a reach then crosses 19 orders of magnitude
    constexpr T runaway = T{1e9};    // times the first reach
    const Vec<T> first = reaches_ /= T{steps} / 2;
    Vec<T> x = start.point;
    forces_ = each(start.value).abs() + start.noise();
    peaks_ = reaches_;
    first_reaches_ = first;
    first_forces_ = sizes_of_forces();
    best_ = {x, reaches_, infinity<T>};
    is_noisy_ = settled_ = Truths<T>(x.size(), false);
    variances_.setZero(x.size(), 3);
    for (int epoch = 0; epoch < most_epochs && next_ < most_ && !settled_.all(); ++epoch) run_epoch(x);
    if ((!settled_ && growth * each(reaches_) >= peaks_ && each(x - start.point).abs() > runaway * first)
            .any())
      return std::nullopt;
    // Larger batches then see the drift that the noise hid.
    const std::int64_t end = next_ + polish_;
    while (next_ + steps * mini_batch_ < end) {
      run_epoch(x);
      mini_batch_ += mini_batch_ / 4;
    }
    // The mean force of a tiny batch vanishes by chance, or in an epoch that straddles the solution.
    if (batch_->is_thrifty() && settled_.all()) best_.point = x;
    return best_.point;
  }

  /// Polyak and Ruppert's average over so many more samples, for variables whose scales are known. Reaches
  /// that adapt do not see a drift under the noise of a mini-batch.
  SVIP_COLD Vec<T> averaged(const typename Algebra::Model& start, const Vec<T>& scales,
                            std::int64_t samples) {
    constexpr T decay = T{0.6};  // between ½ and 1, as the average needs
    const std::int64_t epochs = (std::max<std::int64_t>)(samples / (steps * mini_batch_), 2);
    Vec<T> x = start.point;
    Vec<T> mean = x;
    forces_ = each(start.value).abs() + start.noise();
    for (std::int64_t epoch = 0; epoch < epochs; ++epoch) {
      reaches_ = (each(scales) > 0).select(scales / std::pow(static_cast<T>(epoch + 1), decay), reaches_);
      best_.point = x;
      const Vec<T> squares = each(forces_).square();
      run_epoch(x);
      // Forces that followed each epoch would make light of rare events.
      forces_ = each(squares + (each(forces_).square() - squares) / static_cast<T>(epoch + 2)).sqrt();
      mean += (x - mean) / static_cast<T>((std::max<std::int64_t>)(epoch + 1 - epochs / 2, 1));
    }
    return best_.point = mean;
  }

  /// Whether the part of the model's f that the constraints do not balance exceeds a sample's whole noise.
  [[nodiscard]] SVIP_COLD bool is_far(const typename Algebra::Model& model) const {
    constexpr T deviations = 2;
    const Vec<T> metric = each(reaches_).over(sizes_of_forces()).within(1 / widest, widest);
    const Vec<T>& x = model.point;
    const Vec<T> push =
        x - algebra_->nearest(*set_, each(metric).sqrt())(x - sign_ * each(metric).times(model.value));
    const Vec<T> noise = each(model.noise()).at_least(each(variances()).sqrt());
    return (is_noisy_ && each(push).over(metric).abs() > deviations * noise).any();
  }

  /// The best point so far, if the way was interrupted.
  [[nodiscard]] const Vec<T>& best() const { return best_.point; }
  /// Of each entry of F within a mini-batch, over the last three epochs, and whether it ever had any.
  [[nodiscard]] Vec<T> variances() const { return variances_.rowwise().mean(); }
  [[nodiscard]] const Truths<T>& is_noisy() const { return is_noisy_; }
  [[nodiscard]] bool has_settled() const { return settled_.all(); }
  /// How many spare samples it drew.
  [[nodiscard]] std::int64_t drawn() const { return drawn_; }

 private:
  static constexpr int steps = 8;  // in an epoch: noise alone then seldom looks like a drift
  static constexpr std::int64_t small_batch = 8;
  static constexpr T growth = 3;
  static constexpr T widest = T{1e100};  // of a scale, so that nothing overflows

  /// Its sample is the force itself.
  struct Forces {
    using Vector = Vec<T>;
    using Sample = Vec<T>;
    static void map(const Vector& /*u*/, const Sample& force, Vector& out) { out = force; }
  };
  struct UnitStep {
    double operator()(std::int64_t /*k*/) const { return 1; }
  };

  void run_epoch(Vec<T>& x) {
    constexpr T longest_step = 3;  // reaches, where F has grown since the last epoch
    constexpr T swelling = 4;
    constexpr T lopsided = T{1e3};
    constexpr T clearly_worse = T{1.5};
    const Index n = x.size();
    const Vec<T> sizes = sizes_of_forces();
    const Vec<T> scale = each(reaches_).over(sizes).sqrt().within(1 / widest, widest);
    const auto unscaled = [&](const Vec<T>& u) -> Vec<T> {
      const Vec<T> y = each(u).times(scale).within(set_->lower(), set_->upper());
      // A lopsided metric costs the projection its digits.
      if (scale.maxCoeff() < lopsided * scale.minCoeff() ||
          holds_rows(*set_, y, point_rounding(epsilon<T>) / 16))
        return y;
      Vec<T> own = Vec<T>::Zero(n);
      scale_from_rows(*set_, own);
      return algebra_->nearest(*set_, own)(y);
    };
    Sda sda(Forces(), algebra_->projector(rescaled(*set_, scale)), UnitStep(), each(x).over(scale));
    Vec<T> point = x;
    Vec<T> path = Vec<T>::Zero(n);
    Vec<T> squares = path;
    Mat<T> means(n, steps);
    for (int step = 0; step < steps; ++step) {
      const Mat<T> values = next_values(point);
      const auto count = static_cast<T>(values.cols());
      const Vec<T> mean = times<T>(values, Vec<T>::Constant(values.cols(), sign_ / count));
      const T length = each(mean).over(sizes).largest() / longest_step;
      if (!all_finite(values) || sda.feed(each(mean).times(scale) / (std::max)(length, T{1})) != Status::ok) {
        return fall_back(x);
      }
      means.col(step) = mean;
      squares += each(row_norms(values)).square() / (count * steps);
      path += each(unscaled(sda.point()) - point).abs();
      point = unscaled(sda.point());
    }
    // Forces that swell show a spiral, as between a variable and its multiplier, that the reaches would feed.
    if (!(first_reaches_.dot(each(squares).sqrt()) <= swelling * first_reaches_.dot(first_forces_)))
      return fall_back(x);
    adapt(each(point - x).abs(), path, means, squares);
    x = unscaled(sda.average());
    if (const T left = residual(x, times<T>(means, Vec<T>::Constant(steps, T{1} / steps)));
        left <= clearly_worse * best_.residual)
      best_ = {x, reaches_, (std::min)(left, best_.residual)};
  }

  /// SDA on a few held samples would end on their kinks, where their secants are far too steep.
  Mat<T> next_values(const Vec<T>& x) {
    const std::int64_t first = std::exchange(next_, next_ + mini_batch_);
    if (drawn_ + mini_batch_ <= spare_)
      if (std::optional<Mat<T>> values = batch_->spare_values_at(x, mini_batch_))
        return drawn_ += mini_batch_, std::move(*values);
    return batch_->values_at(x, batch_->cyclic(mini_batch_, first));
  }

  void fall_back(Vec<T>& x) {
    x = best_.point;
    reaches_ = best_.reaches /= growth;
  }

  /// An entry of F that has been zero counts as typical.
  [[nodiscard]] Vec<T> sizes_of_forces() const {
    const T energy =
        (std::max)(reaches_.dot(forces_) / static_cast<T>(forces_.size()), (std::numeric_limits<T>::min)());
    return (each(forces_) > 0).select(forces_, energy * each(reaches_).inverse());
  }

  /// The part of a force that the constraints do not balance at x, in the units of the start.
  [[nodiscard]] T residual(const Vec<T>& x, const Vec<T>& force) const {
    const Vec<T> metric = each(first_reaches_).over(first_forces_).within(1 / widest, widest);
    return each(x - algebra_->nearest(*set_, each(metric).sqrt())(x - each(metric).times(force)))
        .over(first_reaches_)
        .norm();
  }

  /// A variable has settled once it has turned, and its moves change F by less than the noise does.
  void adapt(const Vec<T>& net, const Vec<T>& path, const Mat<T>& means, const Vec<T>& squares) {
    constexpr T drifts = T{0.8};  // of the path; a random walk covers a third
    constexpr T swings = T{0.5};
    // After an overshoot the force may be too large by this. Its renewal then lengthens the steps enough.
    constexpr T overstated = 30;
    constexpr T finest = T{1e-4};  // of the longest reach, for a variable without noise
    constexpr T least = T{1e-9};   // of it, or the metric would cost projections their digits
    for (Index j = 0; j < net.size(); ++j) {
      const T within = squares(j) - means.row(j).squaredNorm() / steps;
      const T between = (means.row(j).array() - means.row(j).mean()).square().mean();
      variances_(j, epochs_ % variances_.cols()) =
          within > flat_rounding(epsilon<T>) * squares(j) ? within : T{0};
      is_noisy_.set(j, is_noisy_(j) || variances_(j, epochs_ % variances_.cols()) > 0);
      if (net(j) > drifts * path(j) && overstated * std::sqrt(squares(j)) > forces_(j)) reaches_(j) *= growth;
      if (net(j) < swings * path(j) && reaches_(j) > least * peaks_(j)) reaches_(j) /= growth;
      settled_.set(
          j, reaches_(j) <= peaks_(j) && (settled_(j) || path(j) == 0 || reaches_(j) < finest * peaks_(j) ||
                                          (within > between && 2 * growth * reaches_(j) < peaks_(j))));
      peaks_(j) = (std::max)(peaks_(j), reaches_(j));
      if (squares(j) > 0 && squares(j) < infinity<T>) forces_(j) = std::sqrt(squares(j));
    }
    ++epochs_;
  }

  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  const Algebra* algebra_;
  Vec<T> reaches_;
  std::int64_t mini_batch_;
  std::int64_t polish_;
  std::int64_t spare_;
  std::int64_t drawn_ = 0;  // of those
  std::int64_t most_;
  T sign_;
  Vec<T> forces_;  // the root mean square of each entry of F, in the last epoch
  Vec<T> first_reaches_;
  Vec<T> first_forces_;
  struct {
    Vec<T> point;
    Vec<T> reaches;
    T residual;
  } best_;        // the latest epoch that was not clearly worse than any before
  Vec<T> peaks_;  // of the reaches
  Truths<T> settled_;
  Truths<T> is_noisy_;
  Mat<T> variances_;
  Index epochs_ = 0;
  std::int64_t next_ = 0;
};

}  // namespace svip::detail
