// The chords of a thrifty run. Fitting them costs more than a secant does, so they are kept from one centre
// to the next, as the axes of a frame.
#pragma once

#include <svip/differences/chord_rule.hpp>
#include <svip/newton/dense/context.hpp>

namespace svip::detail {

template <class T>
class KeptChords {
 public:
  /// The run keeps the axes, and must outlive this.
  explicit KeptChords(DenseRun<T>& run) : run_(&run) {}

  [[nodiscard]] bool are_fitted() const { return axes().size() > 0; }

  /// Long chords are sized for so many samples, since only a few are differenced.
  [[nodiscard]] std::int64_t samples() const {
    constexpr std::int64_t fewest = 500;  // below which the rule makes them no longer
    constexpr std::int64_t parts = 8;
    return (std::max)(fewest, run_->expected_samples() / parts);
  }

  /// The length of a move, in half chords along each axis.
  [[nodiscard]] Vec<T> measure(const Vec<T>& move) const { return times(frame().coordinates, move); }

  /// Whether secants along them show this Jacobian well.
  [[nodiscard]] bool suit(const Mat<T>& jacobian) const {
    constexpr T margin = T{0.75};  // so that new axes do
    return are_long() ? frame().suits(jacobian, margin * thrifty_conditioning<T>) : frame().suits(jacobian);
  }

  /// About x. A secant of few samples may be singular by chance, so they ignore no direction.
  [[nodiscard]] SVIP_COLD Stencil<T> at(const Vec<T>& x) const {
    return {run_->problem.set, x, frame(), run_->precision(),
            [&](const typename Stencil<T>::ChordAt& chord_at, const Vec<T>& /*way*/) {
              Chord<T> chord = chord_at(1);
              chord.is_long = are_long();
              return chord;
            }};
  }

  /// By the rule, on the held samples. Once F has been seen to jump, all chords are long and stay so. Returns
  /// whether its jumps are so small and many that all samples change alike, as in a long simulation.
  SVIP_COLD bool fit(LinearModel<T> guide, Care care, bool seeks_jumps) {
    constexpr T most_change = 3;  // of a long chord, which has any length where the held samples show no jump
    constexpr T alike = T{0.8};   // as if two thirds of the samples jumped
    History<T>& history = run_->state.history;
    const bool were_long = are_fitted() && are_long();
    // Long chords know their own lengths better than a secant of few samples does.
    if (were_long && (guide.differenced == 0 || suit(guide.jacobian))) {
      const T change = trim() * long_change(static_cast<T>(samples())) / 2;
      guide.jacobian = from_frame(Mat<T>(Vec<T>(change * spread(guide, frame(), true)).asDiagonal()));
    }
    ChordRule<T> rule(run_->batch, run_->problem.set, guide,
                      seeks_jumps ? samples() : (std::max)(samples(), 2 * run_->tally.drawn), care,
                      history.loss_scales);
    Stencil<T> chords = rule.stencil(seeks_jumps);
    if (seeks_jumps && !chords.has_long_chords() && 2 * rule.pilot() <= guide.count &&
        rule.survey(guide.count).jumps) {
      rule.look_at(guide.count);
      chords = rule.stencil(true);
    }
    if (were_long && !chords.has_long_chords()) return false;
    history.kind = chords.has_long_chords() ? JacobianKind::long_chords : JacobianKind::short_chords;
    Mat<T> fitted = (are_long() ? trim() : seeks_jumps ? rule.shortening() : T{1}) * chords.half_chords();
    for (Index k = 0; were_long && k < std::ssize(chords.chords()); ++k) {
      const T ratio = measure(fitted.col(k)).norm();
      fitted.col(k) *= std::clamp(ratio, 1 / most_change, most_change) / ratio;
    }
    history.chord_axes = std::move(fitted);
    return rule.agreement() > alike;
  }

  /// Long chords that were fitted before any rare event had shown the noise reach to where f is far steeper.
  /// Shortens each on which the samples changed by over twice what the rule wants, and returns whether it
  /// did.
  SVIP_COLD bool shorten(const LinearModel<T>& model) {
    const Vec<T> means = in_frame(model.jacobian).diagonal();
    const Vec<T> squares = each(means).square() + variances(1).diagonal();
    const Vec<T> responses = each(squares).sqrt().in_units(long_change(static_cast<T>(samples())) / 2 *
                                                           spread(model, frame(), true));
    for (Index k = 0; k < responses.size(); ++k)
      if (responses(k) > thrifty_tolerance<T>)
        run_->state.history.chord_axes.col(k) /=
            (std::min)(std::pow(responses(k), long_chord_power<T>), thrifty_leap<T>);
    return (each(responses) > thrifty_tolerance<T>).any();
  }

  /// Newton's step on a secant of few samples would mostly follow its noise. So in the chords' frame each
  /// entry is shrunk towards zero by its own error, as in James and Stein's estimate, and the diagonal is
  /// raised by that.
  [[nodiscard]] SVIP_COLD Mat<T> steadied(const LinearModel<T>& model) const {
    constexpr T chance = 2;     // variances
    constexpr T flat = T{0.2};  // of the noise: the change over half a chord on which none was seen
    Mat<T> slopes = in_frame(model.jacobian);
    const Mat<T> variances = this->variances(model.differenced);
    const T sign = falls(model.jacobian, run_->problem.set) ? -1 : 1;
    const Vec<T> noise = spread(model, frame(), true);
    for (Index i = 0; i < slopes.rows(); ++i) {
      for (Index k = 0; k < slopes.cols(); ++k) {
        T& slope = slopes(i, k);
        const bool is_clear = slope * slope > chance * variances(i, k);
        if (i == k) {
          slope = std::copysign(std::hypot(slope, std::sqrt(variances(i, k))), is_clear ? slope : sign);
        } else {
          slope = is_clear ? slope - chance * variances(i, k) / slope : T{0};
        }
      }
      if (are_long() && slopes.row(i).norm() == 0) slopes(i, i) = sign * flat * noise(i);
    }
    return from_frame(slopes);
  }

 private:
  [[nodiscard]] const Mat<T>& axes() const { return run_->state.history.chord_axes; }
  [[nodiscard]] bool are_long() const { return run_->state.history.kind == JacobianKind::long_chords; }

  [[nodiscard]] Frame<T> frame() const {
    return axes().isDiagonal(0) ? Frame<T>::diagonal(each(axes().diagonal()).abs())
                                : Frame<T>{axes(), inverted(axes())};
  }

  [[nodiscard]] Mat<T> in_frame(const Mat<T>& h) const {
    return inner<T>(frame().axes, product(h, frame().axes));
  }

  /// In the frame, of the entries of a secant of so many samples.
  [[nodiscard]] Mat<T> variances(std::int64_t samples) const {
    return run_->state.history.batches.variances([this](const Mat<T>& h) { return in_frame(h); },
                                                 axes().cols(), samples);
  }

  [[nodiscard]] Mat<T> from_frame(const Mat<T>& slopes) const {
    const Mat<T> coordinates = frame().coordinates;
    return inner<T>(coordinates, product(slopes, coordinates));
  }

  /// The bias of a long chord moves the estimate, since the samples lie a few standard errors off. Among few
  /// variables a shorter one still meets enough jumps for a regular secant.
  [[nodiscard]] T trim() const {
    constexpr T many_variables = 10;
    constexpr T shortest = T{0.65};
    return std::clamp(std::sqrt(static_cast<T>(run_->dimension()) / many_variables), shortest, T{1});
  }

  DenseRun<T>* run_;
};

}  // namespace svip::detail
