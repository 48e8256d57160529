/* The least of three currents: the protocol's, and those that a voltage loop and a heat loop allow. */
static void decide(controller_state *state, const float *scaled, float *action)
{
    float seen[CONTROLLER_OBSERVATIONS];
    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
        seen[k] = OBSERVATION_MIDDLE[k] + OBSERVATION_HALF[k] * scaled[k];
    const float last_a = seen[OBSERVED_CURRENT_A], voltage_v = seen[OBSERVED_VOLTAGE_V];

    /* Track the temperature and its drift, beyond a guess of the current's own heat. */
    if (state->has_begun == 0.0f) {
        state->has_begun = 1.0f;
        state->temperature_c = seen[OBSERVED_TEMPERATURE_C];
    } else {
        const float expected_c = state->temperature_c + state->drift_k + K_PER_A2 * last_a * last_a;
        const float surprise_k = seen[OBSERVED_TEMPERATURE_C] - expected_c;
        state->temperature_c = expected_c + TRACKING * surprise_k;
        state->drift_k += TRACKING * TRACKING / (2.0f - TRACKING) * surprise_k;
    }
    const float allowed_k = HEAT_GAIN * (HELD_C - state->temperature_c) - state->drift_k;
    const float by_heat_a = sqrtf(fmaxf(allowed_k, 0.0f) / K_PER_A2);
    const float by_voltage_a = last_a + A_PER_V * (HELD_V - voltage_v);
    const float current_a = fminf(CAPACITY_AH * expf(log_rate(state, seen)), fminf(by_voltage_a, by_heat_a));
    action[0] = (current_a - ACTION_MIDDLE[0]) / ACTION_HALF[0];
}
