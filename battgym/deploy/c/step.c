size_t controller_state_size(void)
{
    return sizeof(controller_state);
}

void controller_reset(void *state)
{
    static const controller_state first;
    *(controller_state *)state = first;
}

void controller_step(void *state, const float *observation, float *action)
{
    float scaled[CONTROLLER_OBSERVATIONS], taken[CONTROLLER_ACTIONS] = {0.0f};
    int is_sound = 1;

    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++) {
        is_sound = is_sound && isfinite(observation[k]);
        scaled[k] = clamp((observation[k] - OBSERVATION_MIDDLE[k]) / OBSERVATION_HALF[k], -MOST_SCALED, MOST_SCALED);
    }
    if (is_sound)
        control(state, scaled, taken);
    else
        remember_idle(state);
    for (int k = 0; k < CONTROLLER_ACTIONS; k++)
        action[k] = is_sound ? ACTION_MIDDLE[k] + ACTION_HALF[k] * taken[k] : IDLE_ACTION[k];
}
