/* Only a charger has further rules. */
#define explained(state, sensor) 0.0f
#define count_step(state) ((void)0)
#define further_stop(state, observation) 0
#define restrain(state, action) ((void)0)
