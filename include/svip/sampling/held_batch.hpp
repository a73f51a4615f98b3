// The warm-up samples, on which F can be evaluated again anywhere.
#pragma once

#include <svip/jacobian/chord_length.hpp>
#include <svip/sampling/stream_pool.hpp>

namespace svip::detail {

/// Where the Jacobian comes from.
enum class Derivative {
  exact,   // the oracle
  narrow,  // differences over a tiny step
  wide,    // differences over a step across which a share of the samples jump
};

template <class T>
class HeldBatch {
 public:
  HeldBatch(Team<T>& team, const Polyhedron<T>& set, const Source<T>& source)
      : derivative(source.has_jacobian ? Derivative::exact : Derivative::narrow),
        team_(&team),
        set_(&set),
        precision_(source.precision) {}

  Derivative derivative;

  [[nodiscard]] std::int64_t size() const { return size_; }
  /// The sample that made the last model not finite; zero if none did.
  [[nodiscard]] std::int64_t bad_sample() const { return bad_sample_; }

  /// The relative error of a smooth map's mean Jacobian.
  [[nodiscard]] T jacobian_error() const {
    if (derivative == Derivative::exact) return precision_;
    return is_float() ? narrow_step() * narrow_step() : narrow_step();
  }

  /// Grows to `size` samples, or to as many as the data have.
  void hold(std::int64_t size) {
    size_ = std::llround(team_->complete([&](Stream<T>& s, Tally<T>& t) { s.hold(size, t); }).sums(0));
  }

  /// Drops what is known of the Jacobian, before a fresh start.
  void forget() { anchor_ = {}; }

  /// Whether the model has the marks of a jump: narrow differences that leap from nothing, or an entry of F
  /// without slope that varies, or is not zero while no entry has any.
  [[nodiscard]] bool suggests_jump(const LinearModel<T>& model) const {
    const Vec<T> slopes = row_norms(model.jacobian);
    const Vec<T> noise = model.noise();
    for (Index j = 0; j < slopes.size(); ++j)
      if (slopes(j) == 0 && (noise(j) > 0 || (slopes.norm() == 0 && model.value(j) != 0))) return true;
    return leapt_;
  }

  /// The model at x with the Jacobian of the last differences, or a zero one. It may not be finite.
  LinearModel<T> values(const Vec<T>& x) { return pass(x, false); }

  /// The model at x. Narrow differences are taken again only once those in hand miss F by
  /// `tolerance` standard errors.
  LinearModel<T> linearise(const Vec<T>& x, T tolerance = T{0.1}) {
    LinearModel<T> model = pass(x, derivative == Derivative::exact);
    if (derivative == Derivative::narrow && model.finite() && !anchor_serves(model, tolerance))
      differentiate(model, narrow_stencil(model));
    return model;
  }

  /// Gives the model the Jacobian from this stencil.
  void differentiate(LinearModel<T>& model, const Stencil<T>& stencil) {
    const Vec<T> sums = team_->complete([&](Stream<T>& s, Tally<T>& t) { s.difference(stencil, t); }).sums;
    const Mat<T> changes =
        Eigen::Map<const Mat<T>>(sums.data(), set_->dimension(), std::ssize(stencil.chords()));
    model.jacobian = stencil.jacobian(changes / static_cast<T>(size_));
    model.differenced = size_;
    if (model.finite()) anchor_ = model;
  }

  /// Chords along the variables that change F by a small, fixed part of its size. The guide's Jacobian may be
  /// zero.
  Stencil<T> narrow_stencil(const LinearModel<T>& guide);

  /// Chords along the guide's principal axes over which F changes by about its noise, or by its whole size
  /// until the point has `settled`. They shrink with the number of samples as k^−1/5.
  Stencil<T> wide_stencil(const LinearModel<T>& guide, std::int64_t samples, bool settled);

  /// The mean change of F along the chord, then its root mean square along each of the axes.
  Vec<T> compare(const Chord<T>& chord, const Mat<T>& axes, std::int64_t samples) {
    const Index n = set_->dimension();
    Vec<T> sums =
        team_->complete([&](Stream<T>& s, Tally<T>& t) { s.compare(chord, axes, samples, t); }).sums;
    for (Index j = 0; j < 2 * n; ++j)
      sums(j) = j < n ? sums(j) / sums(2 * n) : std::sqrt(sums(j) / sums(2 * n));
    return sums;
  }

  /// Whether some sample's F is discontinuous on a wide chord about the model's point.
  bool sees_jump(const LinearModel<T>& model) {
    const Stencil<T> stencil = wide_stencil(model, size_, false);
    const Vec<T> sizes = model.terms();
    return std::any_of(stencil.chords().begin(), stencil.chords().end(),
                       [&](const Chord<T>& chord) { return find_jump(chord, sizes, 0).has_value(); });
  }

  /// A part of the chord, as short as rounding allows, on which some sample's F jumps.
  [[gnu::cold]] std::optional<Chord<T>> find_jump(const Chord<T>& chord, const Vec<T>& sizes, Index round) {
    const Tally<T> tally =
        team_->complete([&](Stream<T>& s, Tally<T>& t) { s.find_jump(chord, sizes, precision_, round, t); });
    if (tally.notes.empty()) return std::nullopt;
    Chord<T> jump;
    decode(tally.notes.front(), Archive::Mode::resize, jump.high, jump.low);
    return jump;
  }

  /// Whether the Jacobian predicts the change of F over a few standard errors, to 5% in its effect on the
  /// estimate. A miss from curvature fades on a shorter chord; one from jumps or a wrong Jacobian does not.
  bool predicts_chords(const LinearModel<T>& model, const Findings<T>& found);

  void transfer(Archive& archive) {
    archive(derivative, size_, anchor_);
    Archive::require(anchor_.fits(set_->dimension()));
  }

 private:
  [[nodiscard]] bool is_float() const { return precision_ > epsilon<double>; }
  /// Float needs central differences to keep enough digits.
  [[nodiscard]] T narrow_step() const {
    return is_float() ? std::cbrt(precision_) : 8 * std::sqrt(precision_);
  }

  LinearModel<T> pass(Vec<T> x, bool exact) {
    if (is_float())
      for (T& entry : x) entry = static_cast<float>(entry);
    Tally<T> tally = team_->complete([&](Stream<T>& s, Tally<T>& t) { s.linearise(x, exact, t); });
    bad_sample_ = tally.bad_sample;
    if (bad_sample_ != 0) return {.point = x, .value = Vec<T>::Constant(x.size(), infinity<T>)};
    if (!exact && anchor_.jacobian.size() > 0) {
      tally.model.jacobian = anchor_.jacobian;
      tally.model.differenced = anchor_.differenced;
    }
    return std::move(tally.model);
  }

  [[nodiscard]] bool anchor_serves(const LinearModel<T>& model, T tolerance) const {
    if (anchor_.count != model.count) return false;
    const Vec<T> predicted = anchor_.at(model.point);
    const Vec<T> errors = model.errors();
    const Vec<T> terms = model.terms();
    for (Index j = 0; j < errors.size(); ++j) {
      const T rounding = 64 * precision_ * terms(j);
      if (std::abs(predicted(j) - anchor_.value(j)) > 8 * errors(j) + rounding ||
          std::abs(predicted(j) - model.value(j)) > tolerance * errors(j) + rounding)
        return false;
    }
    return true;
  }

  /// The largest change along an axis, over that axis's size.
  T response(const Chord<T>& chord, const Frame<T>& frame, const Vec<T>& sizes, std::int64_t samples) {
    const Vec<T> changes = compare(chord, frame.axes, samples);
    T largest = 0;
    for (Index j = 0; j < sizes.size(); ++j)
      if (sizes(j) > 0) largest = (std::max)(largest, changes(sizes.size() + j) / sizes(j));
    return all_finite(changes) ? largest : infinity<T>;
  }

  /// The length at which some variable moves by its own size, or by `least` if that is larger.
  static T own_size(const Vec<T>& direction, const Vec<T>& x, T least) {
    T length = infinity<T>;
    for (Index j = 0; j < x.size(); ++j)
      if (direction(j) != 0)
        length = (std::min)(length, (std::max)(std::abs(x(j)), least) / std::abs(direction(j)));
    return length;
  }

  Team<T>* team_;
  const Polyhedron<T>* set_;
  T precision_;
  std::int64_t size_ = 0;
  std::int64_t bad_sample_ = 0;
  bool leapt_ = false;
  LinearModel<T> anchor_;  // where the last differences were taken
};

template <class T>
[[gnu::cold]] Stencil<T> HeldBatch<T>::narrow_stencil(const LinearModel<T>& guide) {
  const Frame<T> frame = Frame<T>::diagonal(natural_scale(guide.jacobian, *set_));
  // Where F is small because large terms cancel, the step must still rise above their rounding error.
  const Vec<T> terms = magnitudes(guide.jacobian, guide.point).cwiseProduct(frame.scale);
  Vec<T> sizes = spread(guide, frame, false);
  for (Index j = 0; j < sizes.size(); ++j)
    sizes(j) = narrow_step() * (std::sqrt(sizes(j)) * std::sqrt(sizes(j) + terms(j)) + terms(j) / 1000);
  sizes = frame.with_couplings(sizes, guide.jacobian);
  const auto tune = [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& direction) {
    const T start = narrow_step() * own_size(direction, guide.point, 1);
    const T shortest = std::pow(precision_, T{0.65}) * own_size(direction, guide.point, 0);
    T still = 0;           // the longest chord without a response
    T loud = infinity<T>;  // the shortest with far too much
    const auto measure = [&](T length, const Chord<T>& chord) {
      const T q = response(chord, frame, sizes, 32);
      if (q == 0) still = (std::max)(still, length);
      if (q > 8) loud = (std::min)(loud, length);
      return q;
    };
    const T length = search_length<T>({start, shortest, T{1e9} * start, 1, 8, false}, chord_at, measure);
    leapt_ = leapt_ || loud <= 4 * still;
    return chord_at(length);
  };
  return {*set_, guide.point, frame, is_float(), precision_, tune};
}

template <class T>
[[gnu::cold]] Stencil<T> HeldBatch<T>::wide_stencil(const LinearModel<T>& guide, std::int64_t samples,
                                                    bool settled) {
  const bool guided = row_norms(guide.jacobian).norm() > 0;
  const Frame<T> frame = guided ? Frame<T>::whitening(guide.jacobian, *set_)
                                : Frame<T>::diagonal(Vec<T>::Ones(set_->dimension()));
  // For an indicator at its median, a sixth of the samples jump on the chord at k = 20,000.
  Vec<T> sizes = T{0.8} * std::pow(static_cast<T>(samples) / 20000, T{-0.1}) * spread(guide, frame, settled);
  sizes = frame.with_couplings(sizes, guide.jacobian);
  const std::int64_t pilot = (std::max<std::int64_t>)(512, 8 * set_->dimension());
  const auto tune = [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& direction) {
    const T unit = own_size(direction, guide.point, 1);
    const Vec<T> slopes = transposed_times<T>(frame.axes, times(guide.jacobian, direction));
    T start = infinity<T>;
    for (Index j = 0; j < slopes.size(); ++j)
      if (slopes(j) != 0) start = (std::min)(start, sizes(j) / std::abs(5 * slopes(j)));
    if (!(start > 0 && start < T{1e6} * unit)) start = unit;
    // Where other noise drowns the jumps, the chord must still catch no more than a quarter of them.
    const auto measure = [&](T length, const Chord<T>& chord) {
      const T close = response(chord, frame, sizes, pilot);
      if (close > T{1.2} || close == 0) return close;
      const T distant = response(chord_at(32 * length), frame, sizes, pilot / 4);
      return (std::max)(close, distant > 0 ? 2 * close / (std::max)(distant, close) : T{0});
    };
    const T shortest = 256 * precision_ * own_size(direction, guide.point, 0);
    T length = search_length<T>({start, shortest, T{1e15} * unit, T{1.5}, T{1.2}, true}, chord_at, measure);
    // A chord that the set pushes to one side is biased in proportion to its length.
    for (int halving = 0; settled && halving < 2 && chord_at(length).off_centre > T{0.05}; ++halving)
      length /= 2;
    return chord_at(length);
  };
  return {*set_, guide.point, frame, true, precision_, tune};
}

template <class T>
[[gnu::cold]] bool HeldBatch<T>::predicts_chords(const LinearModel<T>& model, const Findings<T>& found) {
  const Mat<T>& factor = found.candidates.front().factor;
  const Vec<T> errors = row_norms(factor);
  const Vec<T> terms = model.terms();
  const Vec<T> scale = natural_scale(model.jacobian, *set_);
  const auto miss = [&](const Vec<T>& direction, T reach) {
    const auto end = [&](T sign) {
      return nearest_point<T>(*set_, scale, model.point + (sign * reach) * direction);
    };
    const Chord<T> chord{end(1), end(-1)};
    const Vec<T> step = chord.high - chord.low;
    const Vec<T> changes = compare(chord, {}, size_);
    Vec<T> gap = times(model.jacobian, step);
    for (Index j = 0; j < gap.size(); ++j) {
      gap(j) -= changes(j);
      if (!(std::abs(gap(j)) > 64 * precision_ * terms(j))) gap(j) = 0;
    }
    const Vec<T> moves = times(found.sensitivity, gap);
    T worst = 0;
    for (Index j = 0; j < gap.size(); ++j)
      if (errors(j) > 0)
        worst = (std::max)(worst, std::abs(moves(j)) / (std::abs(step(j)) + reach * errors(j)));
    return worst;
  };
  Rng rng(0);
  Vec<T> mix(factor.cols());
  for (int trial = 0; trial < 2 && errors.norm() > 0; ++trial) {
    for (T& entry : mix) entry = static_cast<T>(rng.normal() + (rng() % 2 == 0 ? 1 : -1));
    const Vec<T> direction = times<T>(factor, std::sqrt(static_cast<T>(mix.size())) / mix.norm() * mix);
    if (const T first = miss(direction, 2);
        first > T{0.05} && miss(direction, T{0.5}) > (std::max)(T{0.05}, first / 3))
      return false;
  }
  return true;
}

}  // namespace svip::detail
