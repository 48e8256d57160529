/* ---- The supervisor: plain rules that do not trust the controller. Their thresholds are in the header. ---- */

/* 0 if all readings are plausible: numbers, within their ranges, and near their last good values. */
static int implausible(const controller_state *state, const float *observation)
{
    const controller_supervisor *s = &state->supervisor;
    const float widening = 1.0f + CONTROLLER_JUMP_WIDENING * s->strikes;
    int jumped = 0;

    for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
        if (!isfinite(observation[k]))
            return blame(k, CONTROLLER_NOT_A_NUMBER);
    for (int k = 0; k < CONTROLLER_SENSORS; k++) {
        const sensor_rules *rules = &SENSORS[k];
        const float now = observation[rules->entry], change = now - s->good[k], expected = explained(state, k);
        const float fall = lesser(expected, 0.0f) - change, rise = change + lesser(-expected, 0.0f);

        if (now < rules->ranges[s->has_begun][0] || now > rules->ranges[s->has_begun][1])
            return blame(rules->entry, s->has_begun ? CONTROLLER_OUT_OF_RANGE : CONTROLLER_OUTSIDE_CONDITIONS);
        if (!jumped && (fall / widening > rules->most_fall || rise / widening > rules->most_rise))
            jumped = blame(rules->entry, CONTROLLER_JUMPED);
    }
    return s->has_begun ? jumped : 0;
}

/* Noise keeps a sound reading moving. The finer the steps that it has shown, the fewer repeats it may have. */
static int stuck(controller_state *state, const float *observation)
{
    controller_supervisor *s = &state->supervisor;
    int status = 0;

    for (int k = CONTROLLER_SENSORS - 1; k >= 0; k--) {
        const sensor_rules *rules = &SENSORS[k];
        const float now = observation[rules->entry], change = fabsf(now - s->good[k]);

        if (!s->has_begun) {
            s->finest[k] = rules->resolution;
        } else if (change > 0.0f) {
            s->repeats[k] = 0.0f;
            s->finest[k] = lesser(s->finest[k], change);
        } else if (!is_standing(state, now)) {
            s->repeats[k] += 1.0f;
        }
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
    const int bad = implausible(state, observation);

    count_step(state);
    if (bad) { /* at first there is no good observation to go by */
        s->strikes += 1.0f;
        state->status = !s->has_begun || s->strikes >= CONTROLLER_BAD_READINGS_TO_STOP ? bad : -bad;
        return;
    }
    const int frozen = stuck(state, observation), stop = further_stop(state, observation);
    state->status = frozen ? frozen : stop;
    s->strikes = 0.0f;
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
    const float *instead = state->status > 0 || state->supervisor.strikes > 1.0f ? SAFE_ACTION : IDLE_ACTION;
    for (int k = 0; k < CONTROLLER_ACTIONS; k++) {
        if (state->status)
            taken[k] = (instead[k] - ACTION_MIDDLE[k]) / ACTION_HALF[k];
        state->action[k] = action[k] = state->status ? instead[k] : ACTION_MIDDLE[k] + ACTION_HALF[k] * taken[k];
    }
    remember_taken(state, taken);
}
