/* The status for a reason that concerns one entry of the observation. */
static int blame(int entry, int reason)
{
    return 100 * (entry + 1) + reason;
}

static float lesser(float a, float b)
{
    return a < b ? a : b;
}
