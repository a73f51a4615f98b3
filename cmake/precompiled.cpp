// The one source that compiles the shared templates for the project's own programs.
#define SVIP_COMPILE_HERE
#include <svip/precompiled.hpp>
