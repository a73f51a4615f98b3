// svip: stochastic variational inequalities over polyhedra, with confidence regions.
#pragma once

#include <svip/inference/batch_means.hpp>
#include <svip/inference/corrected.hpp>
#include <svip/inference/equal_batches.hpp>
#include <svip/inference/estimate.hpp>
#include <svip/inference/export.hpp>
#include <svip/inference/plug_in.hpp>
#include <svip/inference/random_scaling.hpp>
#include <svip/inference/replications.hpp>
#include <svip/minimise.hpp>
#include <svip/models/oracles.hpp>
#include <svip/models/regress.hpp>
#include <svip/solve.hpp>
#include <svip/solver/autodiff.hpp>
#include <svip/solver/check_jacobian.hpp>
#include <svip/solver/lambda_oracle.hpp>

// The CMake target svip::compiled defines this.
#ifdef SVIP_COMPILED
#include <svip/compiled/declarations.hpp>
#endif
