// Leaving out each cluster in turn, and the terms that no other cluster can stand in for.
#pragma once

#include <svip/inference/findings.hpp>
#include <svip/linalg/decompositions.hpp>
#include <svip/models/sandwich.hpp>

namespace svip::detail {

inline constexpr const char* too_few_clusters = "clustered standard errors need at least two clusters.";

/// The CR3 errors of Bell and McCaffrey (2002), by one Newton step without each cluster. In variables where H
/// is the identity, a cluster with the part K of it and the score z moves the fit by (I − K)⁻¹ z. K = BᵀB has
/// no more rank than the cluster has rows, so all clusters together cost about as much as H.
///
/// Where K has the eigenvalue one, no other cluster has a say. The fit then makes this one's score zero
/// whatever its noise, which therefore stays unseen.
template <class T>
class ClusterJackknife {
 public:
  /// `sensitivity` is any generalised inverse of H on the face, and `reported` maps the terms' variables to
  /// the coefficients.
  SVIP_COLD ClusterJackknife(const Sandwich<T>& sandwich, const Mat<T>& h, const Mat<T>& sensitivity,
                             const Mat<T>& reported)
      : clusters_(sandwich.clusters()), errors_(Vec<T>::Zero(reported.rows())) {
    constexpr T all_of_it = 1 - T{1e-8};  // H's inverse keeps about ten digits
    constexpr T no_part = T{1e-6};        // of a coefficient's error
    const Mat<T> root =
        square_root(symmetric_part<T>(product<T>(product(sensitivity, h), transposed(sensitivity))));
    const Mat<T> outwards = product(reported, root);
    const Vec<T> sizes = row_norms(outwards);
    for (Index g = 0; g < clusters_; ++g) {
      const auto [shares, axes] = principal_axes(product(sandwich.curvature_factor(g), root));
      const Vec<T> score = transposed_times(root, sandwich.cluster_score(g));
      Vec<T> move = score;
      for (Index k = 0; k < shares.size(); ++k) {
        if (shares(k) < all_of_it) {
          move += axes.col(k).dot(score) / (1 - shares(k)) * axes.col(k);
        } else if (const Vec<T> changes = times<T>(outwards, axes.col(k));
                   (changes.array().abs() > no_part * sizes.array()).any()) {
          unmeasured_.emplace_back((changes.array().abs() > no_part * sizes.array()).select(changes, 0));
        }
      }
      errors_ += times(outwards, move).cwiseAbs2();
    }
    errors_ = (errors_ * (1 - 1 / static_cast<T>(clusters_))).cwiseSqrt();
  }

  /// Of each coefficient.
  [[nodiscard]] const Vec<T>& errors() const { return errors_; }

  /// Takes their intervals from the terms that one cluster determines, and warns of them and of few clusters.
  SVIP_COLD void qualify(Findings<T>& found, const std::vector<std::string>& names) const {
    constexpr Index few_clusters = 10;
    constexpr Index most_named = 5;
    if (clusters_ < few_clusters)
      found.warnings.push_back(
          text("there are only ", clusters_, " clusters, so intervals may be too narrow."));
    if (unmeasured_.empty()) return;
    found.unmeasured.resize(errors_.size(), std::ssize(unmeasured_));
    for (Index k = 0; const Vec<T>& direction : unmeasured_) found.unmeasured.col(k++) = direction;
    std::string list;
    Index count = 0;
    for (Index j = 0; const std::string& name : names)
      if (!found.is_measured(j++) && ++count <= most_named) list += (count > 1 ? ", " : "") + printable(name);
    found.warnings.push_back(
        text("these terms have no interval: ", list,
             count > most_named ? text(" and ", count - most_named, " more") : "",
             ". A single cluster determines each, as with a fixed effect that is clustered on itself, so the "
             "clusters cannot show its error."));
  }

 private:
  /// The eigenvalues of BᵀB that may not be zero, with eigenvectors whose squared lengths they are.
  static Spectrum<T> principal_axes(const Mat<T>& b) {
    if (b.rows() < b.cols()) {
      const Spectrum<T> rows = symmetric_spectrum(outer(b));
      return {rows.values, inner(b, rows.vectors)};
    }
    const Spectrum<T> columns = symmetric_spectrum(inner(b, b));
    return {columns.values, scaled<T>({}, columns.vectors, columns.values.cwiseMax(0).cwiseSqrt())};
  }

  Index clusters_;
  Vec<T> errors_;
  std::vector<Vec<T>> unmeasured_;
};

}  // namespace svip::detail
