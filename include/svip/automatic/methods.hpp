// The methods of a run, and which of them is in use. Nothing else knows that.
#pragma once

#include <svip/cuts/cutting_method.hpp>
#include <svip/newton/dense/method.hpp>

namespace svip::detail {

template <class T>
class Methods {
 public:
  /// Sparse algebra goes first wherever it may pay.
  explicit Methods(const RunSetting<T>& run) : run_(run) { may_be_sparse() ? use_sparse() : use_dense(); }

  Method<T>* operator->() const {
    if (sparse_) return sparse_.get();
    return dense_->run.state.history.kind == JacobianKind::none ? static_cast<Method<T>*>(&dense_->cuts)
                                                                : &dense_->newton;
  }

  Method<T>& operator*() const { return *operator->(); }

  /// As a checkpoint names the run.
  [[nodiscard]] std::string name() const {
    return text(run_.problem.source.has_loss ? "minimise" : "solve", sparse_ ? ", sparse" : "");
  }

  /// A saved run goes on with its own algebra, or with the cutting planes that it turned to.
  void resume_as(const std::string& saved) {
    if (saved != name()) fall_back(run_.may_cut());
  }

  /// Turns to dense algebra if that is still open and may help, and returns whether it did. A staircase takes
  /// cutting planes, whatever algebra was asked for.
  bool fall_back(bool on_staircase) {
    if (!sparse_ || (on_staircase ? !run_.may_cut() : run_.request.only_sparse)) return false;
    const Vec<T> centre = sparse_->centre();
    use_dense();
    sparse_.reset();
    if (centre.size() > 0) dense_->run.state.models.all.point = centre;
    return true;
  }

 private:
  /// Newton's method and cutting planes hand one state back and forth.
  struct Dense {
    explicit Dense(const RunSetting<T>& setting) : run(setting) {}
    DenseRun<T> run;
    DenseNewton<T> newton{run};
    CuttingMethod<T> cuts{run};
  };

  /// Sparse differences keep to the bounds alone. They are cheaper than a dense Jacobian, if F is sparse.
  [[nodiscard]] bool may_be_sparse() const {
    const auto& [source, set] = std::tie(run_.problem.source, run_.problem.set);
    return run_.request.only_sparse ||
           (run_.problem.make_sparse != nullptr && set.dimension() >= fewest_sparse_variables &&
            source.has_map && (source.has_terms || is_box(set)));
  }

  void use_sparse() { sparse_ = run_.problem.make_sparse(run_); }

  void use_dense() {
    const Polyhedron<T>& set = run_.problem.set;
    dense_rows(set.equality_values().size() + set.inequality_limits().size(), set.dimension());
    dense_ = std::make_unique<Dense>(run_);
  }

  RunSetting<T> run_;
  std::unique_ptr<Method<T>> sparse_;
  std::unique_ptr<Dense> dense_;
};

}  // namespace svip::detail
