// Blocks of regression rows, evaluated by matrix products.
#pragma once

#include <svip/models/design.hpp>
#include <svip/sampling/sampler.hpp>
#include <svip/solver/model_accumulator.hpp>

namespace svip::detail {

/// Writes up to `count` rows, `stride` apart, and their responses. Returns how many there were.
template <class T>
using RowReader = std::function<Index(Rng&, T* features, Index stride, T* responses, Index count)>;

/// Reads rows, one in each column, in turn from `*next`, or at random if that is null.
template <class T>
RowReader<T> table_reader(const Mat<T>& rows, const Vec<T>& y, Index* next) {
  return [&rows, &y, next](Rng& rng, T* features, Index stride, T* responses, Index count) {
    if (next != nullptr) count = (std::min)(count, y.size() - *next);
    for (Index i = 0; i < count; ++i) {
      const Index row =
          next != nullptr ? (*next)++ : static_cast<Index>(rng() % static_cast<std::uint64_t>(y.size()));
      std::copy_n(rows.data() + row * rows.rows(), rows.rows(), features + i * stride);
      responses[i] = y(row);
    }
    return count;
  };
}

template <class T>
class RowSampler final : public Sampler<T> {
  using Pack = typename Padded<T>::Pack;

 public:
  /// The design must outlive the sampler.
  RowSampler(const Design<T>& design, RowReader<T> reader)
      : design_(&design),
        reader_(std::move(reader)),
        stride_(Padded<T>::length(design.terms)),
        rows_(stride_, 0),
        weighted_(stride_, block_length),
        centres_(padded(design.centres)),
        weights_(padded(design.weights)),
        point_(centres_),
        penalties_(design.penalties()) {}

  Index fill(Index first, Index count, Rng& rng) override {
    if (const Index had = rows_.cols(); first + count > had) {
      const Index size = (std::max)(first + count, had + had / 2);
      rows_.conservativeResize(stride_, size);
      responses_.conservativeResize(size);
      for (Index i = had; i < size; ++i) std::fill_n(&rows_(0, i), stride_, T{0});
    }
    for (Index i = first; i < first + count && design_->first == 1; ++i) rows_(0, i) = 1;
    count = reader_(rng, &rows_(0, first) + design_->first, stride_, &responses_(first), count);
    for (Index j = 0; j < stride_; j += Padded<T>::lanes) {
      const Pack centre = Eigen::Map<const Pack>(&centres_(j));
      const Pack weight = Eigen::Map<const Pack>(&weights_(j));
      for (Index i = first; i < first + count; ++i) {
        Eigen::Map<Pack> entries(&rows_(j, i));
        entries = (entries - centre) * weight;
      }
    }
    if (design_->is_plain()) return count;
    auto block = rows_.block(0, first, design_->terms, count);
    if (design_->turn.size() > 0) block = inner<T>(design_->turn, block);
    responses_.segment(first, count) =
        responses_.segment(first, count) / design_->unit - transposed_times<T>(block, design_->origin);
    return count;
  }

  void move(Index from, Index to) override {
    rows_.col(to) = rows_.col(from);
    responses_(to) = responses_(from);
  }

  void evaluate(Index first, Index count, const Vec<T>& x, Mat<T>& values, Mat<T>* jacobians,
                Pacer& pacer) override {
    pacer.spend(count);
    const Design<T>& design = *design_;
    const bool constant_curvature = design.model->loss == Loss::least_squares;
    std::copy_n(x.data(), design.terms, point_.data());
    const auto stretch = [stride = stride_](const T* row, T factor, T* out) {
      for (Index j = 0; j < stride; j += Padded<T>::lanes)
        Eigen::Map<Pack>(out + j) = factor * Eigen::Map<const Pack>(row + j);
    };
    for (Index i = 0; i < count; ++i) {
      const T* row = &rows_(0, first + i);
      const auto [slope, curvature] =
          loss_slopes<T>(*design.model, Padded<T>::dot(row, point_.data(), stride_), responses_(first + i));
      stretch(row, slope, &values(0, i));
      if (jacobians != nullptr && !constant_curvature) stretch(row, curvature, &weighted_(0, i));
    }
    for (Index j = design.terms; j < design.dimension(); ++j)
      for (Index i = 0; i < count; ++i) values(j, i) = penalties_(j - design.terms);
    if (jacobians == nullptr) return;
    const Columns<T> rows{&rows_(0, first), stride_};
    jacobians->setZero();
    add_gram<T>(constant_curvature ? rows : columns(weighted_), rows, design.terms, count, true, *jacobians);
    mirror_lower(*jacobians);
    if (constant_curvature) *jacobians *= 2;
  }

 private:
  [[nodiscard]] Vec<T> padded(const Vec<T>& v) const {
    Vec<T> longer = Vec<T>::Zero(stride_);
    std::copy_n(v.data(), v.size(), longer.data());
    return longer;
  }

  const Design<T>* design_;
  RowReader<T> reader_;
  Index stride_;
  Mat<T> rows_;  // standardised and padded, one in each column
  Vec<T> responses_;
  Mat<T> weighted_;
  Vec<T> centres_;
  Vec<T> weights_;
  Vec<T> point_;
  Vec<T> penalties_;
};

template <class T>
Source<T> row_source(const Design<T>& design, const RowReader<T>& reader) {
  Source<T> source;
  source.make_sampler = [&design, reader](Index /*streams*/) {
    return std::make_unique<RowSampler<T>>(design, reader);
  };
  return source;
}

}  // namespace svip::detail
