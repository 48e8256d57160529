void controller_step(void *memory, const float *observation, float *action)
{
    controller_state *state = (controller_state *)memory;
    float scaled[CONTROLLER_OBSERVATIONS], taken[CONTROLLER_ACTIONS] = {0.0f};

    state->status = 0;
    for (int k = CONTROLLER_OBSERVATIONS - 1; k >= 0; k--)
        if (!isfinite(observation[k]))
            state->status = -(100 * (k + 1) + CONTROLLER_NOT_A_NUMBER);
    scale(observation, scaled);
    if (state->status)
        remember_idle(state);
    else
        control(state, scaled, taken);
    for (int k = 0; k < CONTROLLER_ACTIONS; k++)
        state->action[k] = action[k] = state->status ? IDLE_ACTION[k] : ACTION_MIDDLE[k] + ACTION_HALF[k] * taken[k];
}
