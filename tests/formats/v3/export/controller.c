/* Written by battgym export. controller.h says what this is, and how to call it. */
#include "controller.h"

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile this file without -ffast-math, which would remove its test for readings that are not numbers."
#endif

static float clamp(float x, float low, float high)
{
    return x < low ? low : x > high ? high : x;
}

/* By this, battgym knows the task when it plays this file. */
const char controller_origin[] = "battgym-origin BattCharge-MPC-v0 616194eca2a3.";

/* Inside, each observation and action is scaled: (value - middle) / half. */
static const float OBSERVATION_MIDDLE[8] = {0.5f, 0.875f, 3.8f, 21.0f, 30.0f, 0.0f, 22.5f, 1.0f};
static const float OBSERVATION_HALF[8] = {0.5f, 0.125f, 0.2f, 21.0f, 10.0f, 1.0f, 12.5f, 1.0f};
static const float ACTION_MIDDLE[1] = {21.0f};
static const float ACTION_HALF[1] = {21.0f};
static const float IDLE_ACTION[1] = {0.0f};
#define MOST_SCALED 5.0f

/* out = matrix * in. The matrix is stored row by row. */
static void multiply(const float *matrix, int rows, int columns, const float *in, float *out)
{
    for (int row = 0; row < rows; row++) {
        float sum = 0.0f;
        for (int k = 0; k < columns; k++)
            sum += matrix[row * columns + k] * in[k];
        out[row] = sum;
    }
}

/* Shaped like tanh, and cheaper. */
static float squash(float x)
{
    return x / sqrtf(1.0f + x * x);
}

static const float INTO_ACTIONS[1 * 11] = {
    -0.19849892f, -0.12456828f, 0.006281233f, -0.17032513f, -0.01167622f, -0.25007677f, 0.07273607f, -0.13342729f,
    -0.19751711f, 0.052716207f, 0.2396112f
};
static const float INTO_UNITS[1 * 10] = {
    0.52957064f, -0.10698866f, 0.5197107f, -0.52145356f, -0.7716241f, 0.26188526f, 0.53416234f, -0.033542663f,
    -0.012515836f, -0.7540703f
};
static const float RATES[1] = {0.3f};

static void decide(controller_state *state, const float *scaled, float *action)
{
    /* The signals are a constant 1, the chosen observations, the memory, and the units. */
    float signals[11] = {1.0f, scaled[0], scaled[1], scaled[2], scaled[3], scaled[4], scaled[5], scaled[6], scaled[7]};
    for (int k = 0; k < 1; k++)
        signals[9 + k] = state->memory[k];
    float *units = signals + 10;
    multiply(INTO_UNITS, 1, 10, signals, units);
    for (int k = 0; k < 1; k++)
        units[k] = squash(units[k]);
    multiply(INTO_ACTIONS, 1, 11, signals, action);
    for (int k = 0; k < 1; k++)
        state->memory[k] += RATES[k] * (units[k] - state->memory[k]);
}

static void control(controller_state *state, const float *scaled, float *action)
{
    decide(state, scaled, action);
    for (int k = 0; k < CONTROLLER_ACTIONS; k++)
        action[k] = clamp(action[k], -1.0f, 1.0f);
}

static void remember_idle(controller_state *state)
{
    (void)state;
}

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
