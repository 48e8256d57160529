/* Shaped like tanh, and cheaper. */
static float squash(float x)
{
    return x / sqrtf(1.0f + x * x);
}
