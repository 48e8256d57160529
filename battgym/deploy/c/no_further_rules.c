/* A standing machine may read zero for ever. */
#define is_standing(state, reading) ((reading) == 0.0f && (state)->action[0] <= 0.0f)

/* Only a charger has further rules. */
#define explained(state, sensor) 0.0f
#define count_step(state) ((void)0)
#define further_stop(state, observation) 0
#define restrain(state, action) ((void)0)
