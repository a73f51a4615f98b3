// The ways in which solve gets the Jacobian of f.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/jacobian/mean_steps.hpp>
#include <svip/jacobian/stage_differences.hpp>

namespace svip::detail {

/// The numbers are stored in checkpoints.
enum class JacobianKind {
  given,   // by the oracle
  narrow,  // differences over a tiny step
  wide,    // differences over a step across which a share of the samples jump
  none,    // since the mean of F is a staircase
};

/// Where a run on a staircase evaluates its streamed samples, and what it found there.
template <class T>
struct Controls {
  Vec<T> scales;  // the distances over which F changes
  Mat<T> points;
  LinearModel<T> streamed{};  // of an OutcomeAccumulator

  void transfer(Archive& archive) { archive(scales, points, streamed); }

  [[nodiscard]] bool fits(Index n) const {
    const Index size = streamed.point.size();
    return scales.size() == n && points.rows() == n &&
           (streamed.count == 0 || (size >= n + points.size() && streamed.fits(size)));
  }
};

/// What the methods have learnt. It passes from one to the next, and into checkpoints.
template <class T>
struct JacobianHistory {
  explicit JacobianHistory(Index n) : steps(n), roughness(n) {}

  JacobianKind kind = JacobianKind::given;
  LinearModel<T> anchor;  // where the last differences were taken
  MeanSteps<T> steps;
  Roughness<T> roughness;
  Controls<T> controls;
};

/// The samples so far, about the present centre.
template <class T>
struct Models {
  LinearModel<T> held;
  LinearModel<T> streamed;
  LinearModel<T> all;
};

/// A way to get Jacobians, with the Newton iteration that suits it.
template <class T>
class JacobianMethod {
 public:
  /// All three must outlive the method.
  JacobianMethod(HeldBatch<T>& batch, const Polyhedron<T>& set, JacobianHistory<T>& history)
      : batch_(&batch), set_(&set), history_(&history) {}
  JacobianMethod(const JacobianMethod&) = delete;
  JacobianMethod& operator=(const JacobianMethod&) = delete;
  virtual ~JacobianMethod() = default;

  /// The relative error of a smooth map's mean Jacobian.
  [[nodiscard]] virtual T relative_error() const = 0;

  /// The model of the held samples at x. It may not be finite.
  virtual LinearModel<T> linearise(const Vec<T>& x) = 0;

  /// A better start for a batch of `size`, cut to the `budget`, if there is a cheap way to one.
  virtual Vec<T> approach(const Vec<T>& start, std::int64_t /*size*/, std::int64_t /*budget*/) {
    return start;
  }

  /// Moves the model of the held samples to their solution, and gives the findings for its face alone. Gives
  /// nothing if F turns out to need another method, whose kind it leaves in the history.
  virtual std::optional<Findings<T>> solve_batch(LinearModel<T>& model) = 0;

  /// The fewest held samples that the method can work with, for a run of this budget.
  [[nodiscard]] virtual std::int64_t fewest_held(std::int64_t /*budget*/) const { return 0; }

  /// The differences for `count` more samples after `drawn`; nothing if the method takes none.
  virtual std::optional<DifferencePlan<T>> plan(const LinearModel<T>& model, std::int64_t drawn,
                                                std::int64_t count) = 0;

  /// Moves the centre to the solution of all samples. Returns whether there is one.
  virtual bool recentre(Models<T>& models) = 0;

  /// Whether the held samples alone show how f bends.
  [[nodiscard]] virtual bool is_smooth() const = 0;

  /// Names the method in the findings, and allows for its errors.
  virtual void qualify(Findings<T>& /*found*/, const LinearModel<T>& /*model*/) const {}

  /// What to check if there is no solution.
  [[nodiscard]] virtual const char* advice() const = 0;

  [[nodiscard]] InferenceSettings<T> settings(FaceSearch faces) const {
    return {batch_->precision(), relative_error(), faces};
  }

 protected:
  [[nodiscard]] HeldBatch<T>& batch() const { return *batch_; }
  [[nodiscard]] const Polyhedron<T>& set() const { return *set_; }
  [[nodiscard]] JacobianHistory<T>& history() const { return *history_; }

  [[nodiscard]] Findings<T> own_face(const LinearModel<T>& model, bool converged = true) const {
    if (converged) return infer(model, *set_, settings(FaceSearch::none));
    Findings<T> found;
    found.status = Status::no_solution;
    return found;
  }

 private:
  HeldBatch<T>* batch_;
  const Polyhedron<T>* set_;
  JacobianHistory<T>* history_;
};

}  // namespace svip::detail
