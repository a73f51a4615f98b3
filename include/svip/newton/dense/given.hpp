// The oracle's own Jacobian, for as long as it predicts F.
#pragma once

#include <svip/newton/dense/slopes.hpp>
#include <svip/newton/jacobian_test.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

template <class T>
class GivenJacobian final : public Slopes<T> {
 public:
  using Slopes<T>::Slopes;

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
  /// Without a solution to look at, F must not jump, and must follow its Jacobian over short chords.
  SVIP_COLD bool persists(const LinearModel<T>& start, const LinearModel<T>& end) override {
    for (const LinearModel<T>* model : {&start, &end}) {
      ChordRule<T> rule(this->batch(), this->set(), *model, model->count, Care::search, {});
      const auto [jumps, chord] = rule.survey(block_length);
      const auto misses = [&](const Vec<T>& way) {
        const Vec<T> step = JacobianTest<T>::short_part * JacobianTest<T>::short_part * way;
        const Vec<T> scale = natural_scale(model->jacobian, this->set());
        const Vec<T> predicted = each(times(model->jacobian, step)).times(scale);
        const Vec<T> change =
            each(this->batch().mean_at(model->point + step, model->count) - model->value).times(scale);
        return 2 * Vec<T>(change - predicted).norm() >
               predicted.norm() + solver_rounding(this->batch().precision()) * model->terms().dot(scale);
      };
      misleads_ = misleads_ || (jumps && model == &end) ||
                  (misses(chord.high - model->point) && misses(chord.low - model->point));
    }
    return !misleads_;
  }

  SVIP_COLD bool predicts(const LinearModel<T>& model, const Findings<T>& found) {
    constexpr int directions = 2;
    HeldBatch<T>& batch = this->batch();
    const Candidate<T>& face = found.own_face();
    const Vec<T> errors = row_norms(face.factor);
    if (!(errors.norm() > 0)) return true;
    const Vec<T> rounding = solver_rounding(batch.precision()) * magnitudes(face.sensitivity, model.terms());
    const Mat<T> weights =
        scaled<T>((each(errors) > rounding).select(each(errors).inverse(), 0), face.sensitivity);
    const std::int64_t count = checking_samples(model.count);
    const Mat<T> jacobian = count < model.count ? slopes(model, count) : model.jacobian;
    NearestPoint<T> nearest(this->set(), natural_scale(model.jacobian, this->set()));
    const JacobianTest<T> test{&batch, count, [&](const Vec<T>& step) { return times(jacobian, step); },
                               [&](const Mat<T>& values) { return product(weights, values); }};
    Rng rng(0);
    for (int trial = 0; trial < directions; ++trial) {
      const Vec<T> deviation = JacobianTest<T>::reach * random_deviation(face.factor, rng);
      if (!test.holds_on({nearest(model.point + deviation), nearest(model.point - deviation)}, model.point))
        return false;
    }
    return true;
  }

  bool misleads_ = false;
};

}  // namespace svip::detail
