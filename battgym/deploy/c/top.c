#include "controller.h"

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile this file without -ffast-math, which would remove its test for readings that are not numbers."
#endif

static float clamp(float x, float low, float high)
{
    return x < low ? low : x > high ? high : x;
}
