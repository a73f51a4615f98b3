// The oracle's own Jacobian, for as long as it predicts F.
#pragma once

#include <svip/jacobian/newton_method.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

template <class T>
class GivenJacobian final : public NewtonMethod<T> {
 public:
  using NewtonMethod<T>::NewtonMethod;

  [[nodiscard]] T relative_error() const override { return this->batch().precision(); }
  [[nodiscard]] bool is_smooth() const override { return true; }
  LinearModel<T> linearise(const Vec<T>& x) override { return this->batch().model_at(x, true); }

  Mat<T> slopes(const LinearModel<T>& model, std::int64_t samples) override {
    return this->batch().model_at(model.point, true, samples).jacobian;
  }

  SVIP_COLD std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) override {
    const LinearModel<T> start = model;
    Findings<T> found = this->own_face(model, this->search(model, effort, std::nullopt));
    if (found.usable() ? !effort.is_last || predicts(model, found) : !misleads_ && persists(start, model))
      return found;
    if (!found.usable()) model = start;  // blind to the jumps, the search may have strayed far
    this->history().kind = JacobianKind::short_chords;
    return std::nullopt;
  }

 private:
  /// The most that the Jacobian may miss of a change, which moves coverage by about a point.
  static constexpr T tolerance = T{0.05};
  /// The part of a chord over which a bend hardly shows, and rounding not yet.
  static constexpr T short_part = T{1} / 16;

  /// Without a solution to look at, F must not jump, and must follow its Jacobian over short chords.
  SVIP_COLD bool persists(const LinearModel<T>& start, const LinearModel<T>& end) override {
    for (const LinearModel<T>* model : {&start, &end}) {
      ChordRule<T> rule(this->batch(), this->set(), *model, model->count, Care::search, {});
      const auto [jumps, chord] = rule.survey(block_length);
      const auto misses = [&](const Vec<T>& way) {
        const Vec<T> step = short_part * short_part * way;
        const Vec<T> scale = natural_scale(model->jacobian, this->set());
        const Vec<T> predicted = times(model->jacobian, step).cwiseProduct(scale);
        const Vec<T> change = Vec<T>(this->batch().mean_at(model->point + step, model->count) - model->value)
                                  .cwiseProduct(scale);
        return 2 * Vec<T>(change - predicted).norm() >
               predicted.norm() + solver_rounding(relative_error()) * model->terms().dot(scale);
      };
      misleads_ = misleads_ || (jumps && model == &end) ||
                  (misses(chord.high - model->point) && misses(chord.low - model->point));
    }
    return !misleads_;
  }

  /// Where the Jacobian misses the change of F over a few standard errors, F jumps, the Jacobian is wrong, or
  /// F merely bends. The last is left to the intervals.
  SVIP_COLD bool predicts(const LinearModel<T>& model, const Findings<T>& found) {
    constexpr T reach = 2;  // standard errors
    constexpr int directions = 2;
    HeldBatch<T>& batch = this->batch();
    const Candidate<T>& face = found.own_face();
    const Vec<T> errors = row_norms(face.factor);
    if (!(errors.norm() > 0)) return true;
    const Vec<T> rounding = solver_rounding(batch.precision()) * magnitudes(face.sensitivity, model.terms());
    const Mat<T> weights =
        scaled<T>((errors.array() > rounding.array()).select(errors.cwiseInverse(), 0), face.sensitivity);
    const SampleValues<T> at = [&](const Vec<T>& x, const std::vector<Index>& samples) {
      return product(weights, batch.values_at(x, samples));
    };
    const std::int64_t count = checking_samples(model.count);
    const Mat<T> jacobian = count < model.count ? slopes(model, count) : model.jacobian;
    NearestPoint<T> nearest(this->set(), natural_scale(model.jacobian, this->set()));
    const auto misses = [&](const Vec<T>& high, const Vec<T>& low, T part) {
      const Vec<T> predicted = times<T>(weights, times<T>(jacobian, high - low));
      const Vec<T> change = times<T>(weights, batch.mean_at(high, count) - batch.mean_at(low, count));
      return !(Vec<T>(change - predicted).array().abs() <=
               tolerance * (predicted.array().abs() + part * reach))
                  .all();
    };
    Rng rng(0);
    for (int trial = 0; trial < directions; ++trial) {
      const Vec<T> deviation = reach * random_deviation(face.factor, rng);
      const Chord<T> chord{nearest(model.point + deviation), nearest(model.point - deviation)};
      if (!misses(chord.high, chord.low, 1)) continue;
      // A ramp on so short a chord may be a kink that the Jacobian knows, so only a sharp jump counts.
      if (Halving<T> halving(ChordValues<T>::on(chord, batch.first(count), at), at);
          halving.halve(4) && halving.keeps_roughness())
        return false;
      // At a kink the Jacobian holds on one side only.
      const auto misses_on = [&](T part) {
        const Vec<T> high = model.point + part * (chord.high - model.point);
        const Vec<T> low = model.point + part * (chord.low - model.point);
        return misses(high, model.point, part) && misses(low, model.point, part) && misses(high, low, part);
      };
      if (misses_on(short_part) && misses_on(short_part * short_part)) return false;
    }
    return true;
  }

  bool misleads_ = false;
};

}  // namespace svip::detail
