/* The logarithm of the C-rate: a polynomial in the temperature, and in how far the voltage has come to its limit. */
static float log_rate(controller_state *state, const float *seen)
{
    state->highest_v = fmaxf(state->highest_v, seen[OBSERVED_VOLTAGE_V]);
    const float share = clamp((state->highest_v - LOW_V) / (HIGH_V - LOW_V), LEAST_SHARE, 1.0f);
    const float temperature_c = clamp(state->temperature_c, COLDEST_C, HOTTEST_C);
    float total = 0.0f;

    for (int row = 0; row < ROWS; row++) { /* Horner's rule, in both */
        float by_share = 0.0f;
        for (int column = 0; column < COLUMNS; column++)
            by_share = by_share * share + COEFFICIENTS[row * COLUMNS + column];
        total = total * temperature_c + by_share;
    }
    return total;
}
