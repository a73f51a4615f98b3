// svip: stochastic variational inequalities over polyhedra, with confidence regions.
#pragma once

#include <svip/geometry/projector.hpp>
#include <svip/inference/batch_means.hpp>
#include <svip/inference/plug_in.hpp>
#include <svip/linalg/lyapunov.hpp>
#include <svip/solver/lambda_oracle.hpp>
#include <svip/solver/sda.hpp>
