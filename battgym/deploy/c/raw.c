void controller_observe(void *memory, const float *raw, float *observation)
{
    controller_state *state = (controller_state *)memory;
    int is_sound = 1;

    /* A value that is no number would stay in the memory for ever, so the last one stands in for it there. */
    for (int k = 0; k < CONTROLLER_RAW_VALUES; k++) {
        const float middle = OBSERVATION_MIDDLE[RAW_ENTRIES[k]], most = MOST_SCALED * OBSERVATION_HALF[RAW_ENTRIES[k]];
        if (isfinite(raw[k]))
            state->raw[k] = clamp(raw[k], middle - most, middle + most);
        else
            is_sound = 0;
    }
    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
        observation[k] = 0.0f;
    if (is_sound || state->has_read)
        derive(state, state->raw, observation);
    state->has_read |= is_sound;
    for (int k = 0; k < CONTROLLER_RAW_VALUES; k++)
        if (!isfinite(raw[k]))
            observation[RAW_ENTRIES[k]] = raw[k];
}

void controller_step_raw(void *state, const float *raw, float *action)
{
    float observation[CONTROLLER_OBSERVATIONS];

    controller_observe(state, raw, observation);
    controller_step(state, observation, action);
}
