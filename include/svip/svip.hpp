// svip: stochastic variational inequalities over polyhedra, with confidence regions.
#pragma once

#include <svip/inference/batch_means.hpp>
#include <svip/inference/plug_in.hpp>
#include <svip/solve.hpp>
#include <svip/solver/check_jacobian.hpp>
#include <svip/solver/lambda_oracle.hpp>
