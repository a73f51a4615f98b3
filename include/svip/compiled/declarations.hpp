// Tells a source that the slowest templates are compiled elsewhere.
#pragma once

#include <svip/svip.hpp>

#define SVIP_INSTANCE extern template
#define SVIP_PART 0
#include <svip/compiled/instances.hpp>
