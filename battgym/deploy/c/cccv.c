/* The logarithm of the C-rate, by the first reading of the temperature: linear between the table's points. */
static float log_rate(controller_state *state, const float *seen)
{
    const int last = (int)(sizeof LOG_RATES / sizeof *LOG_RATES) - 1;
    const float first_c = clamp(seen[OBSERVED_FIRST_TEMPERATURE_C], TEMPERATURES_C[0], TEMPERATURES_C[last]);
    int k = 0;

    (void)state;
    while (k < last - 1 && first_c > TEMPERATURES_C[k + 1])
        k++;
    const float share = (first_c - TEMPERATURES_C[k]) / (TEMPERATURES_C[k + 1] - TEMPERATURES_C[k]);
    return LOG_RATES[k] + share * (LOG_RATES[k + 1] - LOG_RATES[k]);
}
