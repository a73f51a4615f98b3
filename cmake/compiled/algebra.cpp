// Compiles the decompositions and inference once, for svip::compiled.
#define SVIP_COMPILE_PART 1
#include <svip/precompiled.hpp>
