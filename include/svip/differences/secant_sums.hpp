// The changes of F along a stencil's chords, kept in batches so that their error can be measured.
#pragma once

#include <svip/differences/stencil.hpp>
#include <svip/inference/findings.hpp>
#include <svip/sampling/stream.hpp>

namespace svip::detail {

/// The squared relative error that one sample's differences cause in each coordinate's standard error.
template <class T>
class Roughness {
 public:
  Roughness() = default;
  explicit Roughness(Index n) : sums_(Vec<T>::Zero(n + 1)) {}

  [[nodiscard]] Index dimension() const { return sums_.size() - 1; }
  [[nodiscard]] bool known() const { return sums_(dimension()) > 0; }

  /// That of the worst coordinate, less half of what chance adds to the largest of so many estimates.
  [[nodiscard]] T worst() const {
    const T batches = sums_(dimension());
    const T chance = std::sqrt(std::log(static_cast<T>(dimension())) / batches);
    return sums_.head(dimension()).maxCoeff() / (batches * (1 + chance));
  }

  /// What one batch showed.
  void add(const Vec<T>& squares) {
    sums_.head(dimension()) += squares;
    sums_(dimension()) += 1;
  }

  void merge(const Roughness& later) { sums_ += later.sums_; }
  void transfer(Archive& archive) { archive(sums_); }

 private:
  Vec<T> sums_ = Vec<T>::Zero(1);  // for each coordinate, and then the number of batches
};

/// An error δH moves the covariance's factor L by −sensitivity · δH · L. The part along a row of L changes
/// that standard error in proportion. The rest only widens it, by its square, and so counts for this much. At
/// an error of 7% it then costs 4% of width on long chords and 1.5% on short ones. Newton's steps mind it
/// more.
constexpr double second_order(bool long_chords, bool for_steps = false) {
  return 1.0 / (for_steps ? 4 : long_chords ? 16 : 6);
}

/// Secants of disjoint batches of samples, whose spread shows the error of their mean.
template <class T>
struct SecantBatches {
  std::vector<Mat<T>> secants;  // empty for a batch without samples
  Vec<T> counts;

  [[nodiscard]] Index size() const { return (each(counts) > 0).count(); }

  [[nodiscard]] SVIP_COLD Roughness<T> roughness(const Mat<T>& jacobian, const Candidate<T>& face,
                                                 double weight_across) const {
    const Index n = jacobian.rows();
    const Mat<T> covariance = outer(face.factor);
    const Vec<T> weights = reciprocals(covariance.diagonal());
    const auto moving = static_cast<T>((std::max<Index>)((each(weights) > 0).count(), 1));
    Roughness<T> found(n);
    Rng signs(0);
    for (Index b = 0; const Mat<T>& secant : secants) {
      const T count = counts(b++);
      if (count == 0) continue;
      const Mat<T> effect = product<T>(face.sensitivity, secant - jacobian);
      const Vec<T> along = each(times<T>(effect.cwiseProduct(covariance), Vec<T>::Ones(n))).times(weights);
      const T whole =
          each(times(effect, random_deviation(face.factor, signs))).square().dot(weights) / moving;
      found.add(count * Vec<T>(each(along).square() + static_cast<T>(weight_across) * whole));
    }
    return found;
  }

  /// Of each entry of a linear image, n × n, of the mean secant of so many samples.
  [[nodiscard]] SVIP_COLD Mat<T> variances(const std::function<Mat<T>(const Mat<T>&)>& image, Index n,
                                           std::int64_t samples) const {
    if (size() == 0) return Mat<T>::Zero(n, n);
    Mat<T> sum = Mat<T>::Zero(n, n);
    Mat<T> squares = sum;
    for (Index b = 0; const Mat<T>& secant : secants) {
      const T count = counts(b++);
      if (count == 0) continue;
      const Mat<T> own = image(secant);
      sum += count * own;
      squares += count * own.cwiseAbs2();
    }
    return (squares - sum.cwiseAbs2() / counts.sum()).cwiseMax(0) /
           static_cast<T>((std::max<Index>)(size() - 1, 1) * samples);
  }

  void merge(const SecantBatches& later) {
    if (secants.empty()) return void(*this = later);
    for (Index b = 0; const Mat<T>& secant : later.secants) {
      Mat<T>& own = secants[static_cast<std::size_t>(b)];
      if (const T count = later.counts(b); count > 0) {
        counts(b) += count;
        own = own.size() > 0 ? Mat<T>(own + count / counts(b) * (secant - own)) : secant;
      }
      ++b;
    }
  }

  void transfer(Archive& archive) { archive(secants, counts); }

  /// Whether they are none, or the usual number for n variables.
  [[nodiscard]] bool fits(Index n) const {
    bool sound = counts.size() == std::ssize(secants) && (secants.empty() || counts.size() == count_for(n));
    for (Index b = 0; const Mat<T>& secant : secants) {
      sound = sound && (counts(b) == 0 ? secant.size() == 0 : secant.rows() == n && secant.cols() == n);
      ++b;
    }
    return sound;
  }

  /// Sixteen give an error to a fifth of itself. Large problems save memory with half as many.
  static Index count_for(Index n) { return n > 200 ? 8 : 16; }
};

template <class T>
class SecantSums {
 public:
  SecantSums() = default;
  explicit SecantSums(const Stencil<T>& stencil)
      : sums_(Mat<T>::Zero(stencil.centre().size(), batches(stencil) * std::ssize(stencil.chords()))),
        counts_(Vec<T>::Zero(batches(stencil))),
        bends_(Mat<T>::Zero(stencil.centre().size(), std::ssize(stencil.chords()))),
        squares_(Vec<T>::Zero(bends_.cols())) {}

  [[nodiscard]] std::int64_t count() const { return std::llround(counts_.sum()); }
  [[nodiscard]] bool finite() const { return all_finite(sums_) && all_finite(bends_); }

  /// Adds `count` slots. On a short chord, half of them go to each side of the centre: that is as free of
  /// bias as a central difference, at one call a chord.
  void add(Stream<T>& stream, const Stencil<T>& stencil, Index first, Index count) {
    const Index n = stream.dimension();
    const Index half = (count + 1) / 2;
    const Index offset = stream.number() + this->count() / 2;
    const auto batch = [&](Index i) { return (offset + i % half) % counts_.size(); };
    Mat<T> centre;
    Mat<T> high = stream.make_values(count);
    Mat<T> low = high;
    const auto at = [&](const Vec<T>& x, Index from, Index size, Mat<T>& room) -> const Mat<T>& {
      if (x != stencil.centre()) return stream.evaluate(first + from, size, x, room), room;
      if (centre.size() == 0) stream.evaluate(first, count, x, centre = stream.make_values(count));
      return centre;
    };
    for (Index k = 0; const Chord<T>& chord : stencil.chords()) {
      const auto add_change = [&](Index i, T weight, const T* after, const T* before) {
        T* sum = &sums_(0, batch(i) * std::ssize(stencil.chords()) + k);
        for (Index j = 0; j < n; ++j)
          sum[j] += weight * change_beyond(stencil.rounding(), after[j], before[j]);
      };
      if (chord.is_long || !chord.is_centred_on(stencil.centre()) || chord.high == stencil.centre() ||
          chord.low == stencil.centre()) {
        const Mat<T>& above = at(chord.high, 0, count, high);
        const Mat<T>& below = at(chord.low, 0, count, low);
        for (Index i = 0; i < count; ++i) add_change(i, 1, &above(0, i), &below(0, i));
        if (chord.is_long && chord.is_centred_on(stencil.centre())) {
          const Mat<T> middle = at(stencil.centre(), 0, count, centre).topRows(n);
          const Mat<T> bends = Mat<T>(above + below).topRows(n).binaryExpr(2 * middle, [&](T ends, T twice) {
            return change_beyond(stencil.rounding(), ends, twice);
          });
          bends_.col(k) += times<T>(bends, Vec<T>::Ones(count));
          squares_(k) += transposed_times<T>(bends, chord.high - chord.low).squaredNorm();
        }
      } else {
        at(stencil.centre(), 0, count, high);
        at(chord.high, 0, half, high);
        at(chord.low, count - half, half, low);
        for (Index i = 0; i < count; ++i) {
          const bool both = i < half && i >= count - half;
          if (i < half) add_change(i, both ? 1 : 2, &high(0, i), &centre(0, i));
          if (i >= count - half) add_change(i, both ? 1 : 2, &centre(0, i), &low(0, i - (count - half)));
        }
      }
      ++k;
    }
    for (Index i = 0; i < count; ++i) counts_(batch(i)) += 1;
  }

  void merge(const SecantSums& later) {
    sums_ += later.sums_;
    counts_ += later.counts_;
    bends_ += later.bends_;
    squares_ += later.squares_;
  }

  /// The mean change along each chord. If a long one's halves change in the ratio (1 + a) to (1 − a), its
  /// secant exceeds the slope: by ⅔ a² of itself for an exponential, and by a² for a reciprocal. The larger
  /// is taken off, unless there are under `fewest` samples to show it.
  [[nodiscard]] Mat<T> mean(const Stencil<T>& stencil, std::int64_t fewest = 0) const {
    constexpr T most_asymmetry = T{0.6};  // beyond which no such series holds
    Mat<T> total = part(0);
    for (Index b = 1; b < counts_.size(); ++b) total += part(b);
    for (Index k = 0; const Chord<T>& chord : stencil.chords()) {
      const T rise = total.col(k).dot(chord.high - chord.low);
      const T bend = bends_.col(k).dot(chord.high - chord.low);
      if (count() >= fewest && bend * bend > squares_(k) && std::abs(bend) < std::abs(rise))
        total.col(k) -=
            std::clamp((bend - squares_(k) / bend) / rise, -most_asymmetry, most_asymmetry) * bends_.col(k);
      ++k;
    }
    return total / counts_.sum();
  }

  /// The secant of each batch.
  [[nodiscard]] SVIP_COLD SecantBatches<T> by_batch(const Stencil<T>& stencil) const {
    SecantBatches<T> all{{}, counts_};
    for (Index b = 0; b < counts_.size(); ++b)
      all.secants.push_back(counts_(b) > 0 ? stencil.jacobian(part(b) / counts_(b)) : Mat<T>());
    return all;
  }

  void transfer(Archive& archive) { archive(sums_, counts_, bends_, squares_); }

 private:
  static Index batches(const Stencil<T>& stencil) {
    return SecantBatches<T>::count_for(stencil.centre().size());
  }

  [[nodiscard]] Mat<T> part(Index b) const {
    const Index chords = sums_.cols() / counts_.size();
    return sums_.middleCols(b * chords, chords);
  }

  Mat<T> sums_;  // the batches side by side
  Vec<T> counts_;
  Mat<T> bends_;    // the second differences on long chords
  Vec<T> squares_;  // of their parts along the chord
};

/// How a stage takes its differences.
template <class T>
struct DifferencePlan {
  Stencil<T> stencil;
  T share;                     // of the samples
  Mat<T> jacobian;             // so far
  Candidate<T> face;           // on which their error is measured; empty if there is none
  bool keeps_batches = false;  // so that it can be measured later instead
};

}  // namespace svip::detail
