// The one rule for the length of a chord. It starts where a sample's F changes by about its noise, which is
// Bofinger's bandwidth if F is an indicator. If halving it would lose jumps it stays that long, and otherwise
// it shrinks to a standard error. Rounding in the oracle lies far below either length.
#pragma once

#include <svip/differences/chord_length.hpp>
#include <svip/differences/halving.hpp>
#include <svip/differences/loss_differences.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

/// The chords of a thrifty run are longer, so their bias hides a weak direction sooner, unless they follow
/// it.
template <class T>
inline constexpr T thrifty_conditioning = T{0.4};

/// A long chord's response is the root of the share of samples that jump on it, or grows as its length does
/// if F is smooth. A search for the length takes a power between those two.
template <class T>
inline constexpr T long_chord_power = T{1.5};

/// The few samples of a thrifty run show a response only to within this factor. Nor would they show that a
/// leap in length went too far, so a round changes it by at most the second.
template <class T>
inline constexpr T thrifty_tolerance = 2;
template <class T>
inline constexpr T thrifty_leap = 5;

/// How well the chords are to fit.
enum class Care {
  far,     // from the solution, where H may be singular by accident, and only their scale counts
  search,  // for Newton's steps
  solution,
};

template <class T>
class ChordRule {
 public:
  using ChordAt = typename Stencil<T>::ChordAt;

  /// For a secant of `samples` about the guide's point. Its Jacobian may be zero. `loss_scales` is empty
  /// for a map. The batch, the set and the guide must outlive the rule.
  SVIP_COLD ChordRule(HeldBatch<T>& batch, const Polyhedron<T>& set, const LinearModel<T>& guide,
                      std::int64_t samples, Care care, Vec<T> loss_scales)
      : batch_(&batch),
        set_(&set),
        guide_(&guide),
        samples_(static_cast<T>(samples)),
        care_(care),
        loss_scales_(std::move(loss_scales)),
        frame_(care == Care::far    ? Frame<T>::diagonal(natural_scale(guide.jacobian, set))
               : batch.is_thrifty() ? Frame<T>::whitening(guide.jacobian, set, thrifty_conditioning<T>)
                                    : Frame<T>::whitening(guide.jacobian, set)),
        weights_(noise_weights(guide, set, batch.precision(), care != Care::solution)),
        pilot_(batch.is_thrifty() ? batch.pilot(2 * first_pilot) : first_pilot) {}

  /// Without `seeks_jumps` every chord is short. With it and a thrifty batch, all keep their long length.
  SVIP_COLD Stencil<T> stencil(bool seeks_jumps) {
    if (care_ == Care::solution) carriers_ = many_carriers;
    while (seeks_jumps && 8 * pilot_ <= batch_->size() && !shows_the_noise()) pilot_ *= 2;
    return {*set_, guide_->point, frame_, batch_->precision(),
            [&](const ChordAt& chord_at, const Vec<T>& way) {
              if (staircase_ && seeks_steps_) return chord_at(1);
              return seeks_jumps ? fitted(chord_at, way) : chord_at(length(chord_at, way, false));
            }};
  }

  /// For each variable, half the length of its long chord. The guide's Jacobian must be zero.
  SVIP_COLD Vec<T> reaches() {
    NearestPoint<T> nearest(*set_, frame_.scale);
    Vec<T> all(guide_->point.size());
    for (Index j = 0; j < all.size(); ++j) {
      const ChordAt chord_at = [&](T t) { return axis_chord(nearest, *set_, guide_->point, j, t); };
      all(j) = length(chord_at, Vec<T>::Unit(all.size(), j), true);
      if (const T reached = chord_at(all(j)).length; reached > 0) all(j) = (std::min)(all(j), reached);
      jumps_ = jumps_ || halving_of_last().finds_jump();
    }
    return all;
  }

  struct Survey {
    bool jumps;
    Chord<T> chord;
  };

  /// Whether any of the first `samples` jumps on one long chord that moves every variable. That shows jumps
  /// too rare for the pilot.
  SVIP_COLD Survey survey(std::int64_t samples) {
    NearestPoint<T> nearest(*set_, natural_scale(guide_->jacobian, *set_));
    Rng rng(0);
    const Vec<T> way = random_deviation(scaled<T>({}, frame_.axes, axis_lengths()), rng);
    const ChordAt chord_at = [&](T t) {
      Chord<T> chord{nearest(guide_->point + t * way), nearest(guide_->point - t * way)};
      chord.length = times<T>(frame_.coordinates, chord.high - chord.low).norm();
      return chord;
    };
    const Chord<T> chord = chord_at(length(chord_at, way, true));
    if (seen_.samples.size() < batch_->first(samples).size())
      seen_ = ChordValues<T>::on(chord, batch_->first(samples), values());
    return {halving_of_last().finds_jump(), chord};
  }

  /// For a caller that needs no secant of a staircase. On the way to the solution, one is then also taken to
  /// be where half the chords meet a jump that samples share.
  void stop_on_staircase() { seeks_steps_ = true; }

  /// Has every later trial take so many samples.
  void look_at(std::int64_t samples) { pilot_ = (std::max)(pilot_, samples); }

  /// The length of a short chord over that of a long one.
  [[nodiscard]] T shortening() const { return short_change() / long_change(); }
  [[nodiscard]] const Frame<T>& frame() const { return frame_; }
  [[nodiscard]] std::int64_t pilot() const { return pilot_; }
  [[nodiscard]] bool saw_jumps() const { return jumps_; }
  /// Whether several samples jumped at one point, and whether so many did near the guide's that no secant
  /// holds.
  [[nodiscard]] bool saw_steps() const { return steps_; }
  [[nodiscard]] bool is_on_staircase() const { return staircase_; }
  /// The least, over the long chords, of the mean change over its root mean square.
  [[nodiscard]] T agreement() const { return agreement_; }
  /// Whether F fell along most chords on which it changed.
  [[nodiscard]] bool falls() const { return 2 * trend_ < -static_cast<T>(responses_); }

 private:
  static constexpr std::int64_t first_pilot = 12;  // enough for a smooth F
  /// So many samples that carry the change on a chord give it to a quarter, and to an eighth.
  static constexpr T few_carriers = 4;
  static constexpr T many_carriers = 12;

  [[nodiscard]] T long_change() const { return detail::long_change(samples_); }

  /// The change over a short chord. Far from the solution the noise may be large beside the bends.
  [[nodiscard]] T short_change() const { return (care_ == Care::far ? T{0.1} : T{1}) / std::sqrt(samples_); }

  [[nodiscard]] Mat<T> weighted(Mat<T> columns) const { return scaled(weights_, std::move(columns)); }

  [[nodiscard]] SampleValues<T> values() const {
    return [this](const Vec<T>& x, const std::vector<Index>& samples) {
      return weighted(batch_->values_at(x, samples));
    };
  }

  [[nodiscard]] Vec<T> ramps() const {
    return ramp_widths(*set_, guide_->point, loss_scales_, batch_->precision());
  }

  [[nodiscard]] Halving<T> halving_of_last() const { return {seen_, values(), unseen_change<T>}; }

  /// A mean of the entries' changes in which those that hardly change do not count.
  static T typical(const Vec<T>& changes) {
    const T sum = changes.cwiseAbs().sum();
    return sum == 0 ? T{0} : changes.squaredNorm() / sum;
  }

  /// Along each axis, the length at which the guide's f changes by its noise, or one.
  [[nodiscard]] Vec<T> axis_lengths() const {
    const Mat<T> slopes = weighted(product(guide_->jacobian, frame_.axes));
    Vec<T> lengths(slopes.cols());
    for (Index k = 0; k < lengths.size(); ++k)
      lengths(k) = typical(slopes.col(k)) > 0 ? 1 / typical(slopes.col(k)) : T{1};
    return lengths;
  }

  /// Where other noise drowns the jumps, a long chord must still catch no more of them than at a median, nor
  /// clearly more in one half than in the other. This is one at either limit.
  [[nodiscard]] T crowding(const ChordValues<T>& seen) const {
    static constexpr T few = T{0.05};  // a share that a pilot cannot tell from none
    const Mat<T> changes = seen.high - seen.low;
    const Mat<T> bends = seen.high + seen.low - 2 * seen.middle;
    const Vec<T> ones = Vec<T>::Ones(changes.cols());
    const T size = row_norms(changes).norm();
    const T jumping = std::pow(column_norms(bends).sum() / (size * ones.norm()), 2);  // the share that does
    // Odds go on growing where shares level off, so a chord on which every sample saturates is far too long.
    const auto odds = [](T share) { return share / (std::max)(1 - share, few); };
    return (std::max)(
        std::sqrt(odds(jumping) / odds(std::pow(long_change() / 2, 2))),
        unevenness(times(bends, ones).norm(), row_norms(bends).norm(), times(changes, ones).norm() + size));
  }

  /// Whether several of the pilot's samples carry a good part of each entry's noise. If rare ones do, a chord
  /// that suits the others is far too long for them.
  bool shows_the_noise() {
    constexpr T good_part = T{0.4};  // of the variance
    constexpr T several = T{2.5};
    centre_ = batch_->values_at(guide_->point, batch_->first(pilot_));
    const Mat<T> squares = weighted(centre_.colwise() - guide_->value).cwiseAbs2();
    const Vec<T> variances = each(guide_->noise()).times(weights_).square();
    const Vec<T> sums = times<T>(squares, Vec<T>::Ones(squares.cols()));
    return (each(variances) < good_part ||
            (each(sums) > good_part * static_cast<T>(pilot_) * variances &&
             each(sums).square() > several * each(row_norms(squares)).square()))
        .all();
  }

  /// The pilot's change on the chord, over the one wanted. The pilot grows until enough of its samples carry
  /// it.
  T response(const Chord<T>& chord, bool is_long) {
    constexpr T unseen = unseen_change<T>;
    constexpr T lone_sample = 10;  // the most by which one rare sample may overstate the response

    // It costs little beside the secant itself.
    const std::int64_t most_pilot =
        (std::max<std::int64_t>)(batch_->size() / 16,
                                 (std::min<std::int64_t>)(batch_->size() / (batch_->is_thrifty() ? 2 : 1),
                                                          128));
    const bool expected =
        care_ == Care::solution &&
        lone_sample * typical(weighted(times<T>(guide_->jacobian, chord.high - chord.low))) > short_change();
    for (;; pilot_ *= 2) {
      const std::vector<Index> samples = batch_->first(pilot_);
      Mat<T> high = batch_->values_at(chord.high, samples);
      Mat<T> low = batch_->values_at(chord.low, samples);
      // An entry that is zero at the point, noise and all, is measured by its first change.
      for (Index j = 0; j < weights_.size(); ++j)
        if (const T change = weights_(j) == 0 ? (high.row(j) - low.row(j)).cwiseAbs().maxCoeff() : T{0};
            std::isnormal(change))
          weights_(j) = 2 / change;
      if (is_long && centre_.cols() != std::ssize(samples))
        centre_ = batch_->values_at(guide_->point, samples);
      seen_ = {chord, samples, weighted(std::move(high)), {}, weighted(std::move(low))};
      if (is_long)
        seen_.middle = chord.is_centred_on(guide_->point)
                           ? weighted(centre_)
                           : values()(midpoint(chord.high, chord.low), samples);
      const Mat<T> changes = seen_.high - seen_.low;
      if (!all_finite(changes) || !all_finite(seen_.middle)) return infinity<T>;
      const Vec<T> sizes = column_norms(changes);
      const auto count = static_cast<T>(samples.size());
      const Vec<T> entries = row_norms(changes) / std::sqrt(count);
      T q = is_long ? std::sqrt(typical(entries) * entries.maxCoeff()) / long_change()
                    : typical(entries) / short_change();
      if (!(q > unseen) && expected && pilot_ < (is_long ? most_pilot : batch_->size())) continue;
      if (!(q > unseen)) return 0;
      if (is_long) q = (std::max)(q, crowding(seen_));
      if (q > lone_sample || q < 1 / lone_sample || pilot_ >= most_pilot ||
          std::pow(sizes.sum() / sizes.norm(), 2) >= (is_long ? carriers_ : few_carriers))
        return q;
    }
  }

  /// Leaves the values on the chord of that length in `seen_`.
  T length(const ChordAt& chord_at, const Vec<T>& way, bool is_long) {
    constexpr T known_units = T{1e7};  // beyond which the rounding of x would pass for a response
    constexpr T slight_rise = T{0.05};
    constexpr T spread_out = T{0.15};  // of a chord that holds 30% of the jumps: half of what even ones take
    constexpr T flat = T{1e9};         // units: a slope that leads farther is no guide
    const Vec<T>& x = guide_->point;
    const bool guided = row_norms(guide_->jacobian).norm() > 0;
    const bool careful = care_ == Care::solution;
    const T unit = own_size<T>(way, x, 1);
    const T slope = typical(weighted(times(guide_->jacobian, way)));
    const bool predicted = slope * unit * flat > 1;
    const T guess = (is_long ? long_change() : short_change()) / 2 * (predicted ? 1 / slope : unit);
    if (careful && !is_long && slope == 0) return guess;
    T& bias = biases_[is_long ? 1 : 0];
    const bool known = loss_scales_.size() > 0 || (guided && (each(way) != 0).count() > 1);
    LengthSearch<T> rule{predicted || !guided ? bias * guess : guess,
                         solver_rounding(batch_->precision()) * own_size<T>(way, x, 0),
                         (std::max)(unit, guess) * (known ? known_units : any_units<T>),
                         is_long ? long_chord_power<T> : T{1},
                         batch_->is_thrifty()            ? thrifty_tolerance<T>
                         : is_long && care_ != Care::far ? T{1.3}
                                                         : T{1.6},
                         true,
                         careful ? T{1.25} : T{2}};
    // SDA has given a thrifty run the scale.
    const bool is_timid = batch_->is_thrifty() && is_long;
    if (is_timid)
      std::tie(rule.largest_factor, rule.longest) =
          std::pair(thrifty_leap<T>, T{1e4} * (std::max)(rule.start, guess));
    T q = 0;
    T tried = 0;
    T widest = 0;  // of the trials, while all fall short
    const auto search = [&] {
      return search_length<T>(rule, chord_at, [&](T trial, const Chord<T>& chord) {
        tried = trial;
        q = response(chord, is_long);
        widest = q < 1 ? (std::max)(widest, trial) : infinity<T>;
        return q;
      });
    };
    T t = search();
    // A sample may touch only a few variables.
    if (const std::int64_t enough = fewest_differenced(x.size());
        q == 0 && t == rule.start && pilot_ < enough) {
      pilot_ = enough;
      t = search();
    }
    // A narrow set may hold fewer jumps than are wanted. If they are spread over it, the chord takes them
    // all.
    const bool cramped = !is_timid && is_long && q > 0 && widest < infinity<T> &&
                         chord_at(t).length > spread_out * chord_at(widest).length;
    if (cramped) t = widest;
    if (is_long && t != tried) q = response(chord_at(t), true);
    if (is_timid && q > 0) t = drawn_in(chord_at, t);
    shortfall_ = q > 0 && (cramped || q * rule.tolerance > 1) && q < rule.tolerance
                     ? (std::min)(std::pow(q, -rule.power), T{2})
                     : T{1};
    if (q > 0 && q < rule.tolerance)
      bias = predicted ? std::clamp(shortfall_ * t / guess, T{1} / 16, T{2}) : t / guess;
    if (const T rise = q > 0 && q < infinity<T> ? rise_along(seen_) : T{0}; std::abs(rise) > slight_rise) {
      trend_ += rise > 0 ? 1 : -1;
      ++responses_;
    }
    return t;
  }

  /// A one-sided chord that reaches beyond the last sample has its whole change on one half. Returns the
  /// shortest length that still has about that change, and leaves its values in `seen_`.
  T drawn_in(const ChordAt& chord_at, T t) {
    constexpr T lopsided = T{0.9};
    constexpr T same = T{0.85};  // a third of a chord usually keeps 0.58 of its response
    constexpr T ratio = 3;
    constexpr int most_rounds = 8;
    for (int round = 0; round < most_rounds && !seen_.chord.is_centred_on(guide_->point); ++round) {
      const Vec<T> ones = Vec<T>::Ones(seen_.high.cols());
      if (times<T>(seen_.high + seen_.low - 2 * seen_.middle, ones).norm() <
          lopsided * times<T>(seen_.high - seen_.low, ones).norm())
        break;
      ChordValues<T> whole = seen_;
      const T size = row_norms<T>(whole.high - whole.low).norm() / ones.norm();
      response(chord_at(t / ratio), true);
      if (!(row_norms<T>(seen_.high - seen_.low).norm() >
            same * size * std::sqrt(static_cast<T>(seen_.high.cols())))) {
        seen_ = std::move(whole);
        break;
      }
      t /= ratio;
    }
    return t;
  }

  /// The mean change of F in the direction of the chord, in units of the noise.
  [[nodiscard]] T rise_along(const ChordValues<T>& seen) const {
    const Vec<T> step = each(seen.chord.high - seen.chord.low).in_units(weights_);
    const T rise = step.dot(times<T>(seen.high - seen.low, Vec<T>::Ones(seen.high.cols()))) /
                   static_cast<T>(seen.high.cols());
    return step.norm() > 0 ? rise / step.norm() : T{0};
  }

  /// A step of the mean that lies well off the point only cuts the chord short.
  Chord<T> fitted(const ChordAt& chord_at, const Vec<T>& way) {
    constexpr int most_steps = 3;  // that may be cut off; more make a staircase
    constexpr T near = 8;          // standard errors of f, which must lie between the steps to either side
    // Beyond which the bias of a one-sided chord calls for half the length.
    constexpr T most_off_centre = T{0.05};
    T t = length(chord_at, way, true);
    const Mat<T> changes = seen_.high - seen_.low;
    const Vec<T> shares = Vec<T>::Constant(changes.cols(), 1 / std::sqrt(static_cast<T>(changes.cols())));
    if (const T size = row_norms(changes).norm(); size > 0)
      agreement_ = (std::min)(agreement_, times(changes, shares).norm() / size);
    T serves = shortfall_ * (std::min)(t, seen_.chord.length);
    // Steps are sought on the whole of the chord that will serve. Those of later stages lie within it.
    if (care_ == Care::solution && samples_ <= static_cast<T>(batch_->size()) && shortfall_ > 1)
      response(chord_at(t = serves), true);
    for (int steps = 0;; ++steps) {
      Halving<T> halving = halving_of_last();
      const bool jumps = ((care_ == Care::solution || seeks_steps_) && halving.count_alike().finds_jump()) ||
                         (halving = halving_of_last()).finds_jump();
      if (!jumps && batch_->is_thrifty()) return chord_at(serves);
      if (!jumps) return chord_at((std::min)(t, length(chord_at, way, false)));
      if (care_ != Care::solution && seeks_steps_ && halving.close_in(2, ramps()))
        staircase_ = 2 * ++shared_ >= guide_->point.size() - set_->equality_values().size();
      const Chord<T> whole = seen_.chord;
      const std::optional<Vec<T>> step = care_ == Care::solution ? large_step(halving, whole) : std::nullopt;
      if (!step) break;
      const auto distance = [&](const Vec<T>& y) {
        return times<T>(frame_.coordinates, y - guide_->point).norm();
      };
      const T share = distance(*step) / (std::max)(distance(whole.high), distance(whole.low));
      const T shorter = T{0.9} * share * (std::min)(t, whole.length);
      staircase_ = staircase_ || steps == most_steps || response(chord_at(shorter), true) == 0 ||
                   !(std::abs(rise_along(seen_)) * std::sqrt(samples_) > near);
      if (staircase_) break;
      t = serves = shorter;
    }
    jumps_ = true;
    Chord<T> chord = chord_at(chord_at(serves).off_centre > most_off_centre ? serves / 2 : serves);
    chord.is_long = true;
    return chord;
  }

  /// A point at which over one in 200 held samples jump, which is a step of a third of their standard error.
  std::optional<Vec<T>> large_step(Halving<T>& halving, const Chord<T>& whole) {
    constexpr T fewest_together = T{2.5};
    constexpr T large_share = T{0.005};
    const std::optional<Chord<T>> step = halving.close_in(2, ramps());
    if (!step) return std::nullopt;
    const std::vector<Index> all = batch_->first(batch_->size());
    const Mat<T> changes = values()(step->high, all) - values()(step->low, all);
    const T together =
        times<T>(changes, Vec<T>::Ones(changes.cols())).squaredNorm() / row_norms(changes).squaredNorm();
    const T beyond_chance = together - by_chance(*step, whole, batch_->size());
    steps_ = steps_ || beyond_chance > fewest_together;
    const bool is_large =
        beyond_chance > (std::max)(fewest_together, large_share * static_cast<T>(all.size()));
    return is_large ? std::optional(step->high) : std::nullopt;
  }

  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  const LinearModel<T>* guide_;
  T samples_;
  Care care_;
  Vec<T> loss_scales_;
  Frame<T> frame_;
  Vec<T> weights_;
  std::int64_t pilot_;
  std::array<T, 2> biases_{1, 1};  // of the last short and long length, over its first guess
  T carriers_ = few_carriers;
  Mat<T> centre_;  // the pilot at the point
  ChordValues<T> seen_;
  T shortfall_ = 1;  // the factor that would have given the last chord just the response wanted
  T agreement_ = 1;
  T trend_ = 0;
  int responses_ = 0;
  bool jumps_ = false;
  bool steps_ = false;
  bool staircase_ = false;
  bool seeks_steps_ = false;
  Index shared_ = 0;  // chords with a jump that samples share
};

}  // namespace svip::detail
