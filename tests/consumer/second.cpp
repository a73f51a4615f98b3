// A second translation unit, so that a definition which is not inline fails to link.
#include <svip/svip.hpp>

double first_draw(unsigned seed) { return svip::Rng(seed).uniform(); }
