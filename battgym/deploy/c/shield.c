/* The shield's network predicts the room to each limit after an action, as a mean and a spread.
 * A limit's slack is that mean less its margin of spreads, and an action is safe if no slack is negative. */
typedef struct {
    float sums[SHIELD_UNITS]; /* what the network has made of the observations */
    float last_action[CONTROLLER_ACTIONS];
} situation;

/* Fills in each limit's slack, and returns the limit that has the least. */
static int tightest(const situation *now, const float *action, float *slacks)
{
    float features[2 * CONTROLLER_ACTIONS + 1], units[SHIELD_UNITS + 1], rooms[2 * LIMITS];
    int least = 0;

    for (int a = 0; a < CONTROLLER_ACTIONS; a++) {
        features[a] = 3.0f * action[a];
        features[CONTROLLER_ACTIONS + a] = 2.0f * squash(10.0f * (action[a] - now->last_action[a]));
    }
    features[2 * CONTROLLER_ACTIONS] = 1.0f;
    multiply(SHIELD_BY_ACTION, SHIELD_UNITS, 2 * CONTROLLER_ACTIONS + 1, features, units);
    for (int k = 0; k < SHIELD_UNITS; k++)
        units[k] = silu(now->sums[k] + units[k]);
    units[SHIELD_UNITS] = 1.0f;
    multiply(SHIELD_INTO_ROOMS, 2 * LIMITS, SHIELD_UNITS + 1, units, rooms);
    for (int j = 0; j < LIMITS; j++) {
        slacks[j] = rooms[j] - MARGINS[j] * expf(clamp(rooms[LIMITS + j], LOG_SPREADS[0], LOG_SPREADS[1]));
        if (slacks[j] < slacks[least])
            least = j;
    }
    return least;
}

static void copy(const float *source, int count, float *target)
{
    for (int k = 0; k < count; k++)
        target[k] = source[k];
}

/* Moves a safe action along the line to the goal: in growing strides, and past the first unsafe one by chords.
 * The way is measured in the action that has furthest to go. */
static void walk(const situation *now, float *action, const float *goal, float *at_safe)
{
    float at_unsafe[LIMITS] = {0.0f}, at_trial[LIMITS], tried[CONTROLLER_ACTIONS], unsafe = 0.0f, stride = FIRST_STRIDE;
    int has_unsafe = 0, chords = 0, lead = 0;

    for (int a = 1; a < CONTROLLER_ACTIONS; a++)
        if (fabsf(goal[a] - action[a]) > fabsf(goal[lead] - action[lead]))
            lead = a;
    while (action[lead] != goal[lead] && chords < CHORDS) {
        const float safe = action[lead], wanted = goal[lead];
        float trial, share = 1.0f;
        if (!has_unsafe) {
            trial = fabsf(wanted - safe) <= stride ? wanted : safe + copysignf(stride, wanted - safe);
            stride *= 3.0f;
        } else {
            for (int j = 0; j < LIMITS; j++) {
                if (at_unsafe[j] >= 0.0f)
                    continue;
                /* Aim just inside the first limit that the chord crosses. */
                share = fminf(share, (at_safe[j] - CLOSE / 2.0f) / (at_safe[j] - at_unsafe[j]));
                if (at_safe[j] < CLOSE)
                    return;
            }
            trial = safe + (unsafe - safe) * (chords % 3 == 2 ? 0.5f : share);
            chords++;
        }
        for (int a = 0; a < CONTROLLER_ACTIONS; a++)
            tried[a] = a == lead ? trial : goal[a] - (goal[a] - action[a]) * (wanted - trial) / (wanted - safe);
        if (at_trial[tightest(now, tried, at_trial)] >= 0.0f) {
            copy(tried, CONTROLLER_ACTIONS, action);
            copy(at_trial, LIMITS, at_safe);
        } else {
            unsafe = trial;
            has_unsafe = 1;
            copy(at_trial, LIMITS, at_unsafe);
        }
    }
}

/* Unfamiliar actions have wide spreads, so it looks for a safe one near the last, and then across each action's range.
 * With several actions it also tries the fallbacks. If none is safe, it takes the fallback of the limit that stood in
 * the way of the best, and returns 0. */
static int find_safe(const situation *now, float *action, float *slacks)
{
    const int n = CONTROLLER_ACTIONS, nearby = (int)(sizeof NEARBY / sizeof *NEARBY), changes = (nearby + EVEN) * n;
    float best = -INFINITY;
    int blamed = 0;

    for (int trial = -1; trial < changes + (n > 1 ? LIMITS : 0); trial++) {
        copy(trial < changes ? now->last_action : FALLBACKS + (trial - changes) * n, n, action);
        if (trial >= 0 && trial < changes) {
            const int k = trial / n, a = trial % n;
            action[a] = k < nearby ? clamp(action[a] + NEARBY[k], -1.0f, 1.0f)
                                   : (float)(2 * (k - nearby)) / (float)(EVEN - 1) - 1.0f;
        }
        const int limit = tightest(now, action, slacks);
        if (slacks[limit] >= 0.0f)
            return 1;
        if (slacks[limit] > best) {
            best = slacks[limit];
            blamed = limit;
        }
    }
    copy(FALLBACKS + blamed * n, n, action);
    return 0;
}

/* Replaces the wanted action by the nearest that can be reached through safe ones. */
static void guard(controller_state *state, const float *scaled, float *action)
{
    const int n = CONTROLLER_ACTIONS;
    float slacks[LIMITS], wanted[CONTROLLER_ACTIONS], goal[CONTROLLER_ACTIONS];
    situation now;

    for (int a = 0; a < n; a++)
        now.last_action[a] = clamp(state->shield[SHIELD.memory + CONTROLLER_OBSERVATIONS + 1 + a] + IDLE[a], -1.0f, 1.0f);
    gated_step(&SHIELD, state->shield, scaled, now.sums);
    copy(action, n, wanted);
    if (!find_safe(&now, action, slacks))
        return;
    /* First all together, and then each alone: a limit that stops one action need not stop the others. */
    for (int alone = -1; alone < (n > 1 ? n : 0); alone++) {
        for (int a = 0; a < n; a++)
            goal[a] = alone < 0 || a == alone ? wanted[a] : action[a];
        walk(&now, action, goal, slacks);
    }
}
