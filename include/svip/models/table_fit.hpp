// A regression on rows that are all in memory, with intervals for the population behind them.
#pragma once

#include <numbers>
#include <svip/inference/affine_inference.hpp>
#include <svip/inference/noise/independent.hpp>
#include <svip/models/diagnosis.hpp>
#include <svip/sampling/held_batch.hpp>
#include <svip/solver/damped_newton.hpp>

namespace svip::detail {

/// Revisits the rows by Newton's method until the fit has converged.
template <class T>
class TableFit {
 public:
  /// One row in each column. Everything must outlive the fit.
  TableFit(Design<T>& design, const Mat<T>& rows, const Vec<T>& y)
      : design_(&design), rows_(&rows), y_(&y), set_(design.set()), terms_(standardised(design, rows)) {}

  /// With `ordered`, also warns if the rows drift.
  Findings<T> run(bool ordered) {
    Findings<T> found;
    found.samples = y_->size();
    const Regression& model = *design_->model;
    if (y_->size() == 0 || (y_->size() <= design_->terms && model.lasso == 0 && !model.constraints))
      return too_few(found);
    Index next = 0;
    const Source<T> source = row_source(*design_, table_reader(*rows_, *y_, &next));
    const Network network;
    StopToken never;
    StreamPool<T> pool(source, design_->dimension(), {}, network, never);
    HeldBatch<T> batch(pool, epsilon<T>);
    batch.hold(y_->size());
    model_.point = Projector<T>(set_).project(Vec<T>(Vec<T>::Zero(design_->dimension())));
    if (model.loss == Loss::quantile ? fit_quantile(batch) : converge(batch)) {
      found = read(ordered);
    } else {
      found.estimate = model_.point;
      found.mark_failed(Status::no_solution,
                        "Newton's method found no solution. Rescale the response, or check the constraints.");
      diagnose(found, *design_, *rows_, {});
    }
    found.oracle_calls = pool.calls();
    return found;
  }

 private:
  Findings<T> too_few(Findings<T> found) const {
    found.mark_failed(Status::too_few_samples, text("too few rows: ", y_->size(), " for ", design_->terms,
                                                    " coefficients. Intervals need more rows than columns; "
                                                    "add rows, remove columns or raise the lasso penalty."));
    return found;
  }

  bool converge(HeldBatch<T>& batch) {
    LinearModel<T> trial = batch.model_at(model_.point, true);
    const auto linearise = [&](const Vec<T>& u) { return batch.model_at(u, true); };
    if (!trial.finite() || !DampedNewton<T>(set_, linearise, epsilon<T>).converge(trial)) return false;
    model_ = std::move(trial);
    return true;
  }

  /// η − y for each row.
  [[nodiscard]] Vec<T> residuals() const {
    return transposed_times<T>(terms_, model_.point.head(design_->terms)) - *y_;
  }

  /// A standard deviation from the quartiles, or from the mean deviation if they coincide.
  static T spread(Vec<T> values) {
    std::sort(values.data(), values.data() + values.size());
    const Index last = values.size() - 1;
    T deviation = 0;
    for (const T value : values)
      deviation += std::abs(value - values(last / 2)) / static_cast<T>(values.size());
    const T range = values(last - last / 4) - values(last / 4);
    return range > deviation / 100 ? range / T{1.349} : deviation;
  }

  /// Follows the smoothed loss as its bandwidth shrinks to nothing against the residuals.
  bool fit_quantile(HeldBatch<T>& batch) {
    T& bandwidth = design_->bandwidth;
    T size = (std::numeric_limits<T>::min)() / epsilon<T>;
    for (const T residual : residuals()) size = (std::max)(size, std::abs(residual));
    for (bandwidth = size; bandwidth > (std::max)(T{1e-5} * spread(residuals()), T{1e-13} * size);
         bandwidth /= 4)
      if (!converge(batch)) break;
    return model_.count > 0 && bandwidth < (std::max)(spread(residuals()) / 100, T{1e-12} * size);
  }

  /// Each row's weight in Powell's estimate of H: a normal kernel whose width follows Hall and Sheather. The
  /// rows that the fit passes through say nothing of the density, and are left out.
  Vec<T> densities(const Vec<T>& residuals, T on_fit, Findings<T>& notes) const {
    const double tau = design_->model->quantile;
    const auto count = static_cast<double>(residuals.size());
    const double z = Eigen::numext::ndtri(tau);
    const double band =
        std::cbrt(5.762 * std::exp(-z * z) / (2 * std::numbers::pi) / (2 * z * z + 1) / count);
    const double reach = (std::min)(band, 0.9 * (std::min)(tau, 1 - tau));
    const T width = T{0.4} * (std::max)(spread(residuals), on_fit) *
                    (Eigen::numext::ndtri(tau + reach) - Eigen::numext::ndtri(tau - reach));
    const auto touched =
        std::count_if(residuals.begin(), residuals.end(), [&](T r) { return std::abs(r) <= on_fit; });
    const bool ties = static_cast<double>(touched - 2 * design_->terms) > 0.02 * count;
    if (ties)
      notes.warnings.push_back(text(touched,
                                    " rows lie on the fitted quantile. The intervals assume a continuous "
                                    "response, and may be wrong for one with ties."));
    if (const double beyond = count * (std::min)(tau, 1 - tau);
        beyond < 10.0 * static_cast<double>(design_->terms))
      notes.warnings.emplace_back(
          "there are under 10 rows beyond the quantile for each coefficient, so intervals may be too "
          "narrow.");
    Vec<T> weights = residuals;
    for (T& entry : weights)
      entry = std::exp(-std::pow(entry / width, 2) / 2) / (width * std::sqrt(2 * std::numbers::pi)) *
              (std::abs(entry) <= on_fit && !ties ? T{0.01} : T{1});
    return weights;
  }

  /// The sandwich with each row's score divided by one minus its leverage (HC3), and Student's quantiles.
  Findings<T> read(bool ordered) {
    const Index p = design_->terms;
    const auto count = static_cast<T>(y_->size());
    const bool quantile = design_->model->loss == Loss::quantile;
    const Vec<T> gaps = residuals();
    Vec<T> slopes = gaps;
    Vec<T> curvatures = gaps;
    for (Index i = 0; i < gaps.size(); ++i)
      std::tie(slopes(i), curvatures(i)) = loss_slopes<T>(*design_->model, gaps(i) + (*y_)(i), (*y_)(i));
    Findings<T> notes;
    if (quantile)
      model_.jacobian.topLeftCorner(p, p) = product<T>(
          scaled<T>({}, terms_, densities(gaps, 64 * design_->bandwidth, notes) / count), transposed(terms_));
    Mat<T> scores = scaled<T>({}, terms_, slopes);
    const Vec<T> mean = times<T>(scores, Vec<T>::Constant(gaps.size(), 1 / count));
    for (Index i = 0; i < gaps.size(); ++i) scores.col(i) -= mean;
    const auto settings = [&](FaceSearch faces) {
      Mat<T> noise = Mat<T>::Zero(design_->dimension(), p);
      noise.topRows(p) = square_root(outer(scores)) / count;
      return InferenceSettings<T>{epsilon<T>, epsilon<T>, faces, noise};
    };
    Findings<T> found = infer(model_, set_, settings(FaceSearch::none));
    if (found.free >= y_->size()) return too_few(found);
    const std::vector<Index> separating = separating_terms(*design_, found, *y_, count);
    if (found.usable() && separating.empty()) {
      const Mat<T> moves = product<T>(found.own_face().sensitivity.topLeftCorner(p, p), terms_);
      const auto spare = static_cast<T>(y_->size() - found.free);
      T most = 0;
      for (Index i = 0; i < gaps.size(); ++i) {
        const T leverage = curvatures(i) * moves.col(i).dot(terms_.col(i)) / count;
        most = (std::max)(most, leverage);
        scores.col(i) *= quantile ? std::sqrt(count / spare) : 1 / (std::max)(1 - leverage, T{0.01});
      }
      found = infer(model_, set_, settings(FaceSearch::full));
      found.pivot.noise_degrees = static_cast<double>(spare);
      if (most > T{0.9})
        found.warnings.emplace_back(
            "a single row all but decides one direction of the fit, so the error in that direction is "
            "unknown and its intervals may be far too narrow.");
      found.warnings.insert(found.warnings.end(), notes.warnings.begin(), notes.warnings.end());
      if (ordered) IndependentNoise<T>(epsilon<T>, true).qualify(found, model_, {});
    }
    diagnose(found, *design_, *rows_, separating);
    return found;
  }

  Design<T>* design_;
  const Mat<T>* rows_;
  const Vec<T>* y_;
  Polyhedron<T> set_;
  Mat<T> terms_;
  LinearModel<T> model_;
};

}  // namespace svip::detail
