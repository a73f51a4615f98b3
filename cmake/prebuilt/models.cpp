#define SVIP_MODELS template
#include "instances.hpp"
