#define SVIP_SOLVE template
#include "instances.hpp"
