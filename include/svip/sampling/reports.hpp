// What streams report of common tasks.
#pragma once

#include <svip/solver/linear_model.hpp>

namespace svip::detail {

/// The model of some samples.
template <class T>
struct ModelReport {
  LinearModel<T> model;         // of the samples before the bad one, if there is one
  std::int64_t bad_sample = 0;  // the first at which F or its Jacobian is not finite, counted from one

  void merge(const ModelReport& later) {
    if (bad_sample == 0 && later.bad_sample > 0) bad_sample = model.count + later.bad_sample;
    model.merge(later.model);
  }
  void transfer(Archive& archive) { archive(model, bad_sample); }
};

/// A sum over some samples.
template <class T>
struct SumReport {
  Mat<T> sum;
  std::int64_t count = 0;

  [[nodiscard]] Mat<T> mean() const { return sum / static_cast<T>(count); }
  void merge(const SumReport& later) {
    sum += later.sum;
    count += later.count;
  }
  void transfer(Archive& archive) { archive(sum, count); }
};

}  // namespace svip::detail
