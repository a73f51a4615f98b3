// The ways in which solve gets the Jacobian of f.
#pragma once

#include <svip/inference/affine_inference.hpp>
#include <svip/jacobian/mean_steps.hpp>
#include <svip/jacobian/secant_sums.hpp>

namespace svip::detail {

/// The numbers are stored in checkpoints.
enum class JacobianKind {
  given,         // by the oracle
  short_chords,  // secants over a standard error
  long_chords,   // secants of which some span jumps
  none,          // since the mean of F is a staircase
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
  Vec<T> loss_scales;  // if F comes from differences of the loss
};

/// The samples so far, about the present centre.
template <class T>
struct Models {
  LinearModel<T> held;
  LinearModel<T> streamed;
  LinearModel<T> all;
};

/// What a solution of the held samples is for, and may cost.
struct Effort {
  bool is_last;        // if not, it is only the start for more samples
  bool minimises;      // so that the sign of F is not arbitrary
  std::int64_t calls;  // of the whole run, after which the search gives up
  bool may_grow;       // whether more samples will be held if these are too few
  bool is_near;        // whether the start solves fewer of them
  int returns = 0;     // from cutting planes, so far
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

  /// The mean Jacobian of the first `samples` held ones, taken as that of this model of all samples was.
  virtual Mat<T> slopes(const LinearModel<T>& model, std::int64_t /*samples*/) { return model.jacobian; }

  /// Moves the model of the held samples to their solution, and gives the findings for its face alone. Gives
  /// nothing if F turns out to need another method, whose kind it leaves in the history.
  virtual std::optional<Findings<T>> solve_batch(LinearModel<T>& model, const Effort& effort) = 0;

  /// Whether the held samples are too few for the method, in a run of this budget.
  virtual bool wants_more_held(const LinearModel<T>& /*model*/, const Findings<T>& /*found*/,
                               std::int64_t /*budget*/) {
    return false;
  }

  /// The differences for `count` more samples after `drawn`; nothing if the method takes none.
  virtual std::optional<DifferencePlan<T>> plan(const LinearModel<T>& /*model*/, std::int64_t /*drawn*/,
                                                std::int64_t /*count*/) {
    return std::nullopt;
  }

  /// Moves the centre to the solution of all samples. Returns whether there is one.
  virtual bool recentre(Models<T>& models) = 0;

  /// Whether the held samples alone show how f bends.
  [[nodiscard]] virtual bool is_smooth() const = 0;

  /// Names the method in the findings, and allows for its errors.
  virtual void qualify(Findings<T>& /*found*/, const LinearModel<T>& /*model*/) const {}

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
