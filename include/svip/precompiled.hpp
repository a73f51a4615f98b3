// svip.hpp, with its slowest templates compiled once for a whole program. Include this in its place
// everywhere, and in exactly one source file define SVIP_COMPILE_HERE first. It serves float and double.
#pragma once

#include <svip/svip.hpp>

#ifdef SVIP_COMPILE_HERE
#define SVIP_INSTANCE template
#else
#define SVIP_INSTANCE extern template
#endif

namespace svip::detail {

SVIP_INSTANCE Mat<double> product(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE Mat<double> solved(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE Mat<double> cholesky(const Mat<double>&);
SVIP_INSTANCE Spectrum<double> symmetric_spectrum(const Mat<double>&);
SVIP_INSTANCE Orthogonalised<double> orthogonalise(const Mat<double>&);
SVIP_INSTANCE PseudoInverse<double> pseudo_inverse(Mat<double>, double);
SVIP_INSTANCE double smallest_real_part(const Mat<double>&, double);
SVIP_INSTANCE Mat<double> lyapunov_solution(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE double chi_squared_quantile<>(double, Index, double);
SVIP_INSTANCE std::optional<Vec<double>> AffineVi<double>::solve();
SVIP_INSTANCE Findings<double> infer(const LinearModel<double>&, const Polyhedron<double>&,
                                     const InferenceSettings<double>&);
SVIP_INSTANCE Findings<double> run_automatic(const Problem<double>&, const Options&, const Network&);
SVIP_INSTANCE Findings<double> run_sparse(const Problem<double>&, const Options&, const Network&);
SVIP_INSTANCE class SparseFactors<double>;
SVIP_INSTANCE Findings<double> regress_table(const Predictors<double>&, const Vec<double>&, const Regression&,
                                             const Options&, bool);
SVIP_INSTANCE Findings<double> regress_rows(Index, const RowReader<double>&, const Regression&, Options);

}  // namespace svip::detail

#undef SVIP_INSTANCE
