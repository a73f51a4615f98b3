#define SVIP_ALGEBRA template
#include "instances.hpp"
