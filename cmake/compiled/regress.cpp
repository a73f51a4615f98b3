// Compiles the regressions once, for svip::compiled.
#define SVIP_COMPILE_PART 4
#include <svip/precompiled.hpp>
