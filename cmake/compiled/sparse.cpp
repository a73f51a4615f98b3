// Compiles the sparse path of solve once, for svip::compiled.
#define SVIP_COMPILE_PART 3
#include <svip/precompiled.hpp>
