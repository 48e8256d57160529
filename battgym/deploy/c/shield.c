/* The shield's network predicts the room to each limit after an action, as a mean and a spread.
 * A limit's slack is that mean less its margin of spreads, and an action is safe if no slack is negative. */
typedef struct {
    float sums[SHIELD_UNITS]; /* what the network has made of the observations */
    float last_action;
} situation;

/* Fills in each limit's slack, and returns the limit that has the least. */
static int tightest(const situation *now, float action, float *slacks)
{
    const float features[3] = {3.0f * action, 2.0f * squash(10.0f * (action - now->last_action)), 1.0f};
    float units[SHIELD_UNITS + 1], rooms[2 * LIMITS];
    int least = 0;

    multiply(SHIELD_BY_ACTION, SHIELD_UNITS, 3, features, units);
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

/* From a safe action towards the wanted one: in growing strides, and past the first unsafe one by chords. */
static float walk(const situation *now, float safe, float wanted, float *at_safe)
{
    float at_unsafe[LIMITS] = {0.0f}, at_trial[LIMITS], unsafe = wanted, stride = FIRST_STRIDE;
    int has_unsafe = 0, chords = 0;

    while (safe != wanted && chords < CHORDS) {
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
                    return safe;
            }
            trial = safe + (unsafe - safe) * (chords % 3 == 2 ? 0.5f : share);
            chords++;
        }
        const int is_safe = at_trial[tightest(now, trial, at_trial)] >= 0.0f;
        for (int j = 0; j < LIMITS; j++)
            (is_safe ? at_safe : at_unsafe)[j] = at_trial[j];
        if (is_safe) {
            safe = trial;
        } else {
            unsafe = trial;
            has_unsafe = 1;
        }
    }
    return safe;
}

/* Unfamiliar actions have wide spreads, so it looks for a safe one near the last, and then across the range.
 * If none is safe, it takes the fallback of the limit that stood in the way of the best. */
static float guard(controller_state *state, const float *scaled, float wanted)
{
    const int nearby = (int)(sizeof NEARBY / sizeof *NEARBY);
    float slacks[LIMITS], best = -INFINITY;
    int blamed = 0;
    situation now;

    now.last_action = state->shield[SHIELD.memory + CONTROLLER_OBSERVATIONS + 1] + IDLE[0];
    gated_step(&SHIELD, state->shield, scaled, now.sums);
    for (int k = 0; k < nearby + EVEN; k++) {
        const float action = k < nearby ? clamp(now.last_action + NEARBY[k], -1.0f, 1.0f)
                                        : (float)(2 * (k - nearby)) / (float)(EVEN - 1) - 1.0f;
        const int limit = tightest(&now, action, slacks);
        if (slacks[limit] >= 0.0f)
            return walk(&now, action, wanted, slacks);
        if (slacks[limit] > best) {
            best = slacks[limit];
            blamed = limit;
        }
    }
    return FALLBACKS[blamed];
}
