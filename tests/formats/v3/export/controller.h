/* Written by battgym export, version 0.3.0. Another export into this folder replaces it.
 *
 * Controller: es (a small recurrent network)
 * Task: BattCharge-MPC-v0
 * Cell: saft
 * Step: 30 s. It holds for no other, and the caller decides when an episode ends.
 *
 * It was made on a simulation, and proves nothing of a real plant: keep protections that do not depend on it.
 * The limits that it was made to keep:
 *   voltage_v: at most the cell's upper voltage, also within a step
 *   temperature_c: at most 40 degC, also within a step
 *   final_soc: the target within 2 h; until then, the room is the share of that time left
 * The conditions that it was exported for:
 *   soc: 0.05 to 0.3
 *   target_soc: 0.8 to 0.97
 *   ambient_c: 10 to 35
 *   heat_weight_min_per_k: 0.2 to 2
 *   resistance_scale: 0.9 to 1.1
 *   cooling_scale: 0.9 to 1.1
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#include <stddef.h>

#define CONTROLLER_STEP_S 30.0f
#define CONTROLLER_OBSERVATIONS 8
#define CONTROLLER_ACTIONS 1

/* The entries of `observation`, in physical units, with the range that each usually has. */
enum {
    OBSERVED_SOC = 0, /* 0 to 1 (a share): state of charge */
    OBSERVED_TARGET_SOC = 1, /* 0.75 to 1 (a share): SOC at which the charge ends */
    OBSERVED_VOLTAGE_V = 2, /* 3.6 to 4 (V): terminal voltage */
    OBSERVED_CURRENT_A = 3, /* 0 to 42 (A): the last current */
    OBSERVED_TEMPERATURE_C = 4, /* 20 to 40 (degC): the cell's temperature */
    OBSERVED_BELOW_PEAK_K = 5, /* -1 to 1 (K): how far it lies below its peak so far */
    OBSERVED_AMBIENT_C = 6, /* 10 to 35 (degC): temperature of the air */
    OBSERVED_HEAT_WEIGHT_MIN_PER_K = 7, /* 0 to 2 (min/K): lambda */
};

/* The entries of `action`, in physical units, with the range that each stays within. */
enum {
    ACTION_CURRENT_A = 0, /* 0 to 42 (A): charging current, 0 to 6C */
};

/* All that it remembers between two steps. */
typedef struct {
    float memory[1];
} controller_state;

#ifdef __cplusplus
extern "C" {
#endif

size_t controller_state_size(void);

/* Call this before each episode. `state` points to a controller_state. */
void controller_reset(void *state);

/* Call this once in each step, and hold the action until the next. If any observation is NaN or infinite, the action
 * is the idle one, and that reading does not enter the memory. */
void controller_step(void *state, const float *observation, float *action);

#ifdef __cplusplus
}
#endif

#endif
