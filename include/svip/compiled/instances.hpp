// The templates that svip::compiled builds once, in four parts. This list is read once to declare them, and
// again wherever some are defined: SVIP_INSTANCE says which, and SVIP_PART names a part, or is zero for all.

namespace svip::detail {

#if SVIP_PART == 0 || SVIP_PART == 1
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
#endif

#if SVIP_PART == 0 || SVIP_PART == 2
SVIP_INSTANCE Findings<double> run_automatic(const Problem<double>&, const Options&, const Network&);
SVIP_INSTANCE void measure_outcomes(DenseRun<double>&, Findings<double>&);
#endif

#if SVIP_PART == 0 || SVIP_PART == 3
SVIP_INSTANCE class SparseFactors<double>;
SVIP_INSTANCE std::unique_ptr<Method<double>> make_sparse_newton(const RunSetting<double>&);
#endif

#if SVIP_PART == 0 || SVIP_PART == 4
SVIP_INSTANCE Findings<double> regress_table(const Predictors<double>&, const Vec<double>&, const Regression&,
                                             const Options&, bool);
SVIP_INSTANCE Findings<double> regress_rows(Index, const RowReader<double>&, const Regression&, Options);
#endif

}  // namespace svip::detail

#undef SVIP_INSTANCE
#undef SVIP_PART
