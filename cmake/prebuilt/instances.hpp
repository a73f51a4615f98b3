// Included first in the project's own programs, so that the library's slowest templates compile only once,
// in the three sources beside this file. Each of those redefines one macro to hold its share.
#pragma once

#include <svip/svip.hpp>

#ifndef SVIP_ALGEBRA
#define SVIP_ALGEBRA extern template
#endif
#ifndef SVIP_SOLVE
#define SVIP_SOLVE extern template
#endif
#ifndef SVIP_MODELS
#define SVIP_MODELS extern template
#endif

namespace svip::detail {

using M = Mat<double>;
using V = Vec<double>;
using Set = Polyhedron<double>;

SVIP_ALGEBRA M product(const M&, const M&);
SVIP_ALGEBRA M solved(const M&, const M&);
SVIP_ALGEBRA M cholesky(const M&);
SVIP_ALGEBRA Spectrum<double> symmetric_spectrum(const M&);
SVIP_ALGEBRA Orthogonalised<double> orthogonalise(const M&);
SVIP_ALGEBRA PseudoInverse<double> pseudo_inverse(M, double);
SVIP_ALGEBRA double smallest_real_part(const M&);
SVIP_ALGEBRA M lyapunov_solution(const M&, const M&);
SVIP_ALGEBRA double chi_squared_quantile<>(double, Index, double);
SVIP_ALGEBRA std::optional<V> AffineVi<double>::solve();
SVIP_ALGEBRA Findings<double> infer(const LinearModel<double>&, const Set&, const Reading<double>&);
SVIP_SOLVE bool DampedNewton<double>::converge(LinearModel<double>&, int);
SVIP_SOLVE Findings<double> run_automatic(const Source<double>&, const Set&, const Options&, const V&,
                                          const Network&);
SVIP_MODELS Findings<double> regress_table(const M&, const V&, const Regression&, const Options&, bool);
SVIP_MODELS Findings<double> regress_rows(Index, const RowReader<double>&, const Regression&, Options);

}  // namespace svip::detail
