// svip.hpp, with its slowest templates compiled once for a whole program; the CMake target svip::compiled
// sets this up. Without CMake, include this in place of svip.hpp everywhere, and in exactly one source file
// define SVIP_COMPILE_HERE first. It serves float and double.
#pragma once

// A source may also compile only the part that SVIP_COMPILE_PART names, so that several can share the work.
#ifndef SVIP_COMPILE_PART
#define SVIP_COMPILE_PART 0
#endif

#include <svip/svip.hpp>

namespace svip::detail {

#if defined(SVIP_COMPILE_HERE) || SVIP_COMPILE_PART == 1
#define SVIP_INSTANCE template
#else
#define SVIP_INSTANCE extern template
#endif
SVIP_INSTANCE Mat<double> product(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE Mat<double> solved(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE Mat<double> cholesky(const Mat<double>&);
SVIP_INSTANCE Spectrum<double> symmetric_spectrum(const Mat<double>&);
SVIP_INSTANCE Orthogonalised<double> orthogonalise(const Mat<double>&);
SVIP_INSTANCE PseudoInverse<double> pseudo_inverse(Mat<double>, double);
SVIP_INSTANCE double smallest_real_part(const Mat<double>&, double);
SVIP_INSTANCE Mat<double> lyapunov_solution(const Mat<double>&, const Mat<double>&);
SVIP_INSTANCE double chi_squared_quantile<>(double, Index, double);
SVIP_INSTANCE std::optional<Vec<double>> AffineVi<double>::solve(const std::function<void()>&);
SVIP_INSTANCE Findings<double> infer(const LinearModel<double>&, const Polyhedron<double>&,
                                     const InferenceSettings<double>&);
SVIP_INSTANCE void write_table(std::ostream&, const Result<double>&, double);
SVIP_INSTANCE void write_constraints(std::ostream&, const Result<double>&, double);
#undef SVIP_INSTANCE

#if defined(SVIP_COMPILE_HERE) || SVIP_COMPILE_PART == 2
#define SVIP_INSTANCE template
#else
#define SVIP_INSTANCE extern template
#endif
SVIP_INSTANCE Findings<double> run_automatic(const Problem<double>&, const Options&, const Network&);
SVIP_INSTANCE void measure_outcomes(DenseRun<double>&, Findings<double>&);

#undef SVIP_INSTANCE

#if defined(SVIP_COMPILE_HERE) || SVIP_COMPILE_PART == 3
#define SVIP_INSTANCE template
#else
#define SVIP_INSTANCE extern template
#endif
SVIP_INSTANCE class SparseFactors<double>;
SVIP_INSTANCE std::unique_ptr<Method<double>> make_sparse_newton(const RunSetting<double>&);
#undef SVIP_INSTANCE

#if defined(SVIP_COMPILE_HERE) || SVIP_COMPILE_PART == 4
#define SVIP_INSTANCE template
#else
#define SVIP_INSTANCE extern template
#endif
SVIP_INSTANCE Findings<double> regress_table(const Predictors<double>&, const Vec<double>&, const Regression&,
                                             const Options&, bool);
SVIP_INSTANCE Findings<double> regress_rows(Index, const RowReader<double>&, const Regression&, Options);
#undef SVIP_INSTANCE

}  // namespace svip::detail
