size_t controller_state_size(void)
{
    return sizeof(controller_state);
}

void controller_reset(void *state)
{
    for (size_t k = 0; k < sizeof(controller_state); k++)
        ((unsigned char *)state)[k] = 0;
}

int controller_status(const void *state)
{
    return ((const controller_state *)state)->status;
}

static void scale(const float *observation, float *scaled)
{
    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
        scaled[k] = clamp((observation[k] - OBSERVATION_MIDDLE[k]) / OBSERVATION_HALF[k], -MOST_SCALED, MOST_SCALED);
}
