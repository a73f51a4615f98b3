// Compiles the dense path of solve once, for svip::compiled.
#define SVIP_COMPILE_PART 2
#include <svip/precompiled.hpp>
