/* ---- The supervisor's further rules for a charger. VOLTAGE and HEAT are places among the SENSORS. ---- */

#define is_standing(state, reading) 0

/* How far the change of current may have moved a reading. A small step meets more resistance than a large one. */
static float explained(const controller_state *state, int sensor)
{
    const controller_supervisor *s = &state->supervisor;
    return sensor == VOLTAGE && s->has_begun ? 2.0f * ((state->action[0] - s->good_action) / s->siemens) : 0.0f;
}

static void count_step(controller_state *state)
{
    controller_supervisor *s = &state->supervisor;
    const float current_a = state->action[0];

    s->steps += 1.0f;
    s->mean_a += CONTROLLER_CURRENT_FADING * (current_a - s->mean_a);
#ifdef HEAT
    s->mean_a2 += CONTROLLER_HEAT_FADING * (current_a * current_a - s->mean_a2);
#endif
}

#ifdef WEIGHTED_SIGNS
/* Estimates the charge, and returns whether it is complete. The controller has met nothing beyond its goal, and an LFP
 * cell's voltage leaps when it is nearly full, so the current is held down on the way there. */
static int top_off(controller_state *state, const float *observation, float rise_v)
{
    controller_supervisor *s = &state->supervisor;
    const float current_a = state->action[0];
    const float estimate = CONTROLLER_CHARGED_PER_MEAN_A * s->mean_a + CONTROLLER_CHARGED_PER_ROOT_A * sqrtf(s->mean_a)
                           WEIGHTED_SIGNS;

    if (s->steps <= CONTROLLER_LEAST_STEPS || estimate <= CONTROLLER_NEARLY_CHARGED) {
        s->ceiling_a = INFINITY;
        return 0;
    }
    s->ceiling_a = CONTROLLER_LATE_GROWTH * lesser(s->ceiling_a, current_a > s->mean_a ? current_a : s->mean_a);
    if (rise_v > CONTROLLER_STEEP_RISE_V)
        s->ceiling_a /= 2.0f;
    s->ceiling_a += SENSORS[VOLTAGE].resolution * s->siemens;
    if (s->topped == 0.0f)
        s->topping_a = s->mean_a;
    if (estimate - CONTROLLER_TOPPING > s->topped)
        s->topped = estimate - CONTROLLER_TOPPING;
    return estimate > CONTROLLER_CHARGED;
}
#endif

/* On good readings: the status with which the charge must end or pause, or 0. */
static int further_stop(controller_state *state, const float *observation)
{
    controller_supervisor *s = &state->supervisor;
    const float change_v = s->has_begun ? observation[SENSORS[VOLTAGE].entry] - s->good[VOLTAGE] : 0.0f;
    const float explained_v = explained(state, VOLTAGE) / 2.0f, by_current_v = -lesser(-explained_v, 0.0f);
    int status = s->steps > CONTROLLER_MOST_STEPS ? CONTROLLER_TIMED_OUT : 0;

    /* A voltage that climbs by itself will go on climbing. Half of what the current could explain counts as its own. */
    s->climb_v = -lesser(by_current_v / 2.0f + 2.0f * SENSORS[VOLTAGE].resolution - change_v, 0.0f);
#ifdef WEIGHTED_SIGNS
    if (top_off(state, observation, change_v - by_current_v))
        status = CONTROLLER_COMPLETE;
#endif
#ifdef HEAT
    /* A cell warms roughly in proportion to the mean square of its current. */
    if (!s->has_begun)
        s->first_c = observation[SENSORS[HEAT].entry];
    const float warmed_k = observation[SENSORS[HEAT].entry] - s->first_c;
    if (s->repeats[HEAT] == 0.0f) /* the mean when the reading last moved */
        s->moved_a2 = s->mean_a2;
    if (warmed_k < CONTROLLER_WARMED_K && s->mean_a2 > CONTROLLER_WARMING_A2)
        status = blame(SENSORS[HEAT].entry, CONTROLLER_NOT_WARMING);
    const float unseen_k = warmed_k * (s->mean_a2 - s->moved_a2) / (s->moved_a2 + CONTROLLER_WARMING_A2 / 4.0f);
    if (!status && observation[SENSORS[HEAT].entry] - lesser(-unseen_k, 0.0f) > CONTROLLER_CUT_OFF_C)
        status = -blame(SENSORS[HEAT].entry, CONTROLLER_TOO_HOT); /* the heat cut-off */
    if (unseen_k > CONTROLLER_STUCK_RISE_K)
        status = blame(SENSORS[HEAT].entry, CONTROLLER_STUCK);
#endif
    /* A step without current must move a sound voltage. */
    if (change_v == 0.0f && state->action[0] <= 0.0f && -explained_v > CONTROLLER_STUCK_DROP_V)
        status = blame(SENSORS[VOLTAGE].entry, CONTROLLER_STUCK);
    return status;
}

/* The voltage loop, which holds whatever the controller asks. `action` is scaled. */
static void restrain(controller_state *state, float *action)
{
    controller_supervisor *s = &state->supervisor;
    const float repeats = s->repeats[VOLTAGE], patience = 1.0f + s->finest[VOLTAGE] / CONTROLLER_TEST_SCALE_V;
    float held_v = CONTROLLER_HELD_V, most_a = INFINITY;

#ifdef HEAT
    /* The least current that raises the voltage by a volt in one step. Its root is nearly linear in temperature. */
    const float share = (s->good[HEAT] - CONTROLLER_COLD_C) / (CONTROLLER_WARM_C - CONTROLLER_COLD_C);
    const float cold = sqrtf(CONTROLLER_COLD_SIEMENS), warm = sqrtf(CONTROLLER_WARM_SIEMENS);
    const float root = cold + clamp(share, 0.0f, 1.0f) * (warm - cold);
    s->siemens = root * root;
#else
    s->siemens = CONTROLLER_COLD_SIEMENS;
#endif
    /* While the voltage repeats, the current may not rise above its mean. If it goes on repeating, pauses test it. */
    if (2.0f * repeats > patience)
        most_a = s->mean_a + SENSORS[VOLTAGE].resolution * s->siemens;
    if (!state->status && repeats > patience && state->action[0] > 0.0f)
        state->status = -blame(SENSORS[VOLTAGE].entry, CONTROLLER_STUCK);
#ifdef WEIGHTED_SIGNS
    most_a = lesser(most_a, s->ceiling_a);
    if (s->topped > 0.0f) {
        held_v = CONTROLLER_TOPPING_V;
        most_a = lesser(most_a, s->topping_a / (1.0f + s->topped / CONTROLLER_HALVING));
    }
#endif
    /* The cell may take three times the least current for a volt, so it is cut that steeply when well too high. */
    const float room_v = held_v - s->good[VOLTAGE] - s->climb_v;
    const float steep_v = 3.0f * room_v + 4.0f * SENSORS[VOLTAGE].resolution;
    most_a = lesser(most_a, state->action[0] + lesser(room_v, steep_v) * s->siemens);
    action[0] = lesser(action[0], ((most_a > 0.0f ? most_a : 0.0f) - ACTION_MIDDLE[0]) / ACTION_HALF[0]);
}
