// svip.hpp, with its slowest templates compiled once for a whole program; the CMake target svip::compiled
// sets this up. Without CMake, include this in place of svip.hpp everywhere, and in exactly one source file
// define SVIP_COMPILE_HERE first. Several can share that work, if each defines SVIP_COMPILE_PART instead, as
// one of 1 to 4. It serves float and double.
//
// There is no include guard, since a precompiled header or a unity build may have read this before.
#include <svip/compiled/declarations.hpp>

#if defined(SVIP_COMPILE_HERE) || (defined(SVIP_COMPILE_PART) && SVIP_COMPILE_PART > 0)
#define SVIP_INSTANCE template
#ifdef SVIP_COMPILE_HERE
#define SVIP_PART 0
#else
#define SVIP_PART SVIP_COMPILE_PART
#endif
#include <svip/compiled/instances.hpp>
#undef SVIP_COMPILE_HERE
#undef SVIP_COMPILE_PART
#endif
