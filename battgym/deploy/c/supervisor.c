/* ---- The supervisor: plain rules that do not trust the controller. Their thresholds are in the header. ---- */

/* The status for a reason that concerns one entry of the observation. */
static int blame(int entry, int reason)
{
    return 100 * (entry + 1) + reason;
}

/* 0 if all readings are plausible: numbers, within their ranges, and near their last good values. */
static int implausible(const controller_state *state, const float *observation)
{
    const controller_supervisor *s = &state->supervisor;
    int jumped = 0;

    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
        if (!isfinite(observation[k]))
            return blame(k, CONTROLLER_NOT_A_NUMBER);
    for (int k = 0; k < CONTROLLER_SENSORS; k++) {
        const sensor_rules *rules = &SENSORS[k];
        const float now = observation[rules->entry], change = now - s->good[k], steps = (float)(s->strikes + 1);
        const float expected = explained(state, k);

        if (now < rules->least || now > rules->most)
            return blame(rules->entry, CONTROLLER_OUT_OF_RANGE);
        if (!jumped && (((expected < 0.0f ? expected : 0.0f) - change) / steps > rules->most_fall
                        || (change - (expected > 0.0f ? expected : 0.0f)) / steps > rules->most_rise))
            jumped = blame(rules->entry, CONTROLLER_JUMPED);
    }
    return jumped;
}

/* Noise keeps a sound reading moving. The finer the steps that it has shown, the fewer repeats it may have. */
static int stuck(controller_state *state, const float *observation)
{
    controller_supervisor *s = &state->supervisor;
    int status = 0;

    for (int k = CONTROLLER_SENSORS - 1; k >= 0; k--) {
        const sensor_rules *rules = &SENSORS[k];
        const float now = observation[rules->entry], change = fabsf(now - s->good[k]);

        if (change > 0.0f || !s->has_begun)
            s->repeats[k] = 0.0f;
        else if (now != 0.0f || state->action[0] > 0.0f) /* a standing machine may read zero for ever */
            s->repeats[k] += 1.0f;
        if (change > 0.0f && change < s->finest[k])
            s->finest[k] = change;
        const float coarseness = s->finest[k] / rules->repeats_scale;
        if (s->repeats[k] > rules->most_repeats + coarseness * coarseness)
            status = blame(rules->entry, CONTROLLER_STUCK);
    }
    return status;
}

/* Sets the status. Only a good observation becomes the one that the controller sees. */
static void screen(controller_state *state, const float *observation)
{
    controller_supervisor *s = &state->supervisor;

    if (!s->has_begun) {
        for (int k = 0; k < CONTROLLER_SENSORS; k++) {
            s->good[k] = observation[SENSORS[k].entry];
            s->finest[k] = SENSORS[k].resolution;
        }
        state->action[0] = s->good_action = IDLE_ACTION[0];
    }
    const int bad = implausible(state, observation);
    count_step(state);
    if (bad) {
        s->strikes++;
        state->status = !s->has_begun || (float)s->strikes >= CONTROLLER_BAD_READINGS_TO_STOP ? bad : -bad;
        return;
    }
    const int frozen = stuck(state, observation), stop = further_stop(state, observation);
    state->status = frozen ? frozen : stop;
    s->strikes = 0;
    s->has_begun = 1;
    s->good_action = state->action[0];
    for (int k = 0; k < CONTROLLER_SENSORS; k++)
        s->good[k] = observation[SENSORS[k].entry];
    scale(observation, s->seen);
}

void controller_step(void *memory, const float *observation, float *action)
{
    controller_state *state = (controller_state *)memory;
    float taken[CONTROLLER_ACTIONS] = {0.0f};

    if (state->status <= 0)
        screen(state, observation);
    if (state->status <= 0) {
        control(state, state->supervisor.seen, taken);
        restrain(state, taken);
    }
    /* One bad reading costs an idle step. From the second on, it takes the safe action. */
    const float *instead = state->status > 0 || state->supervisor.strikes > 1 ? SAFE_ACTION : IDLE_ACTION;
    for (int k = 0; k < CONTROLLER_ACTIONS; k++) {
        if (state->status)
            taken[k] = (instead[k] - ACTION_MIDDLE[k]) / ACTION_HALF[k];
        state->action[k] = action[k] = state->status ? instead[k] : ACTION_MIDDLE[k] + ACTION_HALF[k] * taken[k];
    }
    remember_taken(state, taken);
}
