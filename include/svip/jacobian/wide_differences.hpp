// Differences over steps across which a share of the samples jump.
#pragma once

#include <svip/jacobian/staircase.hpp>
#include <svip/jacobian/wide_newton.hpp>
#include <svip/sampling/probe.hpp>

namespace svip::detail {

template <class T>
class WideDifferences final : public JacobianMethod<T> {
 public:
  using JacobianMethod<T>::JacobianMethod;

  [[nodiscard]] T relative_error() const override { return narrow_error(this->batch().precision()); }

  LinearModel<T> linearise(const Vec<T>& x) override {
    return anchored_model(this->batch(), this->history().anchor, x);
  }

  std::optional<Findings<T>> solve_batch(LinearModel<T>& model) override { return solve_from(model, true); }

  [[nodiscard]] std::int64_t fewest_held(std::int64_t /*budget*/) const override {
    return held_per_variable * this->set().dimension();
  }

  std::optional<DifferencePlan<T>> plan(const LinearModel<T>& model, std::int64_t drawn,
                                        std::int64_t count) override {
    MeanSteps<T>& steps = this->history().steps;
    const std::int64_t samples = steps.resolution(2 * drawn);
    Stencil<T> stencil = wide_stencil(this->batch(), this->set(), model, samples, true);
    if (steps.due(this->batch().size(), 2 * drawn)) steps.probe(this->batch(), stencil, model, samples);
    return plan_differences(std::move(stencil), model, this->own_face(model), this->history().roughness,
                            drawn, count);
  }

  /// The batch is a staircase, so this is one step, as far as F agrees with the model.
  bool recentre(Models<T>& models) override {
    constexpr int most_halvings = 30;  // after which the step is nothing
    std::optional<Vec<T>> centre =
        AffineVi<T>(models.all.jacobian, models.all.value, models.all.point, this->set()).solve();
    if (!centre) return false;
    for (int halving = 0; halving < most_halvings &&
                          !agrees_at(this->batch(), models.all, *centre, this->history().steps.slack());
         ++halving)
      centre = midpoint(*centre, models.all.point);
    // Differences are too rough to carry samples over a distance at which F changes by its whole noise.
    const Vec<T> change = times<T>(models.all.jacobian, *centre - models.all.point);
    const Vec<T> noise = models.held.noise();
    bool far = false;
    for (Index j = 0; j < change.size(); ++j) far = far || (noise(j) > 0 && std::abs(change(j)) > noise(j));
    models.held = linearise(*centre);
    if (far && models.held.finite()) {
      models.streamed = {};
      differentiate(this->batch(),
                    wide_stencil(this->batch(), this->set(), models.held, this->batch().size(), true),
                    models.held, this->history().anchor);
    }
    if (models.held.finite()) models.all = models.held.merged(models.streamed);
    return true;
  }

  [[nodiscard]] bool is_smooth() const override { return false; }

  void qualify(Findings<T>& found, const LinearModel<T>& model) const override {
    found.method += " from wide differences (for a map with jumps)";
    if (found.usable() && this->history().steps.seen()) warn_of_steps(found);
    if (this->history().roughness.known()) allow_for_roughness(found, model);
  }

  [[nodiscard]] const char* advice() const override {
    return "F has jumps. If a fifth of the samples jump at one point, as with small whole-number data, there "
           "may be at most 40 variables. Otherwise check the sign of F";
  }

 private:
  static constexpr std::int64_t held_per_variable = 100;  // only the samples that jump show a slope
  static constexpr T notable_steps = T{0.45};             // of a standard error: a fifth of the variance
  static constexpr double rough_variance = 0.01;          // standard errors that are off by a tenth

  /// Gives nothing if the samples are left to cutting planes.
  std::optional<Findings<T>> solve_from(LinearModel<T>& model, bool may_restart) {
    HeldBatch<T>& batch = this->batch();
    const MeanSteps<T>& steps = this->history().steps = MeanSteps<T>(this->set().dimension());
    const LinearModel<T> start = model;
    const bool converged = wide_newton(batch, this->history(), this->set(), model, start.differenced > 0);
    const Findings<T> found = this->own_face(model, converged);
    const bool solved = converged && !has_strayed(model, found) && !steps.too_coarse(found);
    if (this->set().dimension() > most_stepped_variables)
      return solved || !found.usable() ? found : this->own_face(model, false);
    if (solved && !steps.are_large() && !has_large_steps(batch, this->set(), model)) {
      if (agrees_at(batch, model, found.estimate, steps.slack())) return found;
      // Chords on which no sample jumps have missed a slope. At the solution, which cuts find, fresh ones may
      // not.
      if (may_restart) {
        const Vertex<T> vertex = find_vertex<T>(
            this->set(), model.point, step_scales(batch, this->set(), model), batch.precision(),
            [&](const Vec<T>& x) { return batch.mean_at(x, batch.size()); });
        this->history().anchor = {};
        if (LinearModel<T> there = linearise(vertex.point); vertex.solves && there.finite())
          return solve_from(model = std::move(there), false);
      }
    }
    if (!solved) model = start;
    this->history().kind = JacobianKind::none;
    return std::nullopt;
  }

  /// Far from the solution F is flat, and poor differences can make Newton's steps vanish there. The score
  /// shows it, whatever the size of the slopes.
  [[nodiscard]] bool has_strayed(const LinearModel<T>& model, const Findings<T>& found) const {
    constexpr T far = 10;  // standard errors: five times the loosest tolerance of the search
    if (!found.usable()) return true;
    // Along a flat direction no slope can balance f, so it must vanish by itself.
    const Mat<T> flat = transposed(found.null_directions);
    for (Index i = 0; i < flat.rows(); ++i)
      if (std::abs(flat.row(i).dot(model.value)) >
          far * flat.row(i).cwiseAbs().dot(model.errors() + this->history().steps.slack()) +
              found.null_errors.dot(model.value.cwiseAbs()))
        return true;
    const Candidate<T>& face = found.own_face();
    const Vec<T> scores = times(face.sensitivity, model.value);
    const Vec<T> terms = magnitudes(face.sensitivity, model.errors());
    const Vec<T> errors = row_norms(face.factor);
    const Vec<T> steps = magnitudes(face.sensitivity, this->history().steps.slack());
    for (Index j = 0; j < scores.size(); ++j)
      if (!is_cancelled(errors(j), terms(j)) && std::abs(scores(j)) > far * errors(j) + steps(j)) return true;
    return false;
  }

  void warn_of_steps(Findings<T>& found) const {
    const Vec<T> parts = row_norms(product(found.own_face().sensitivity, this->history().steps.steps()));
    const Vec<T> errors = row_norms(found.candidates.front().factor);
    bool notable = false;
    for (Index j = 0; j < parts.size(); ++j)
      notable = notable || (errors(j) > 0 && parts(j) > notable_steps * errors(j));
    if (notable)
      found.warnings.emplace_back(
          "many samples jump at one point, as with whole-number data, so the mean of F has steps. Intervals "
          "are widened by up to two steps, which more samples will not remove.");
  }

  /// A standard error that is itself off by a relative ε acts like one on 1 / (2 ε²) degrees of freedom. The
  /// probe overstates ε² by a factor between 1 and n.
  void allow_for_roughness(Findings<T>& found, const LinearModel<T>& model) const {
    const Index n = this->set().dimension();
    const double overstatement = std::sqrt(static_cast<double>(n));
    const auto variance =
        static_cast<double>(this->history().roughness.worst() / static_cast<T>(model.differenced));
    found.pivot.noise_degrees =
        (std::min)(found.pivot.noise_degrees,
                   (std::max)(overstatement / (2 * variance), static_cast<double>(fewest_samples(n))));
    if (variance > rough_variance * overstatement)
      found.warnings.emplace_back(
          "few samples jump near the solution, so the standard errors are rough and intervals may be too "
          "narrow. Take more samples.");
  }
};

}  // namespace svip::detail
