/* The network was trained with exp(-v) taken as (1 - v/256)^256, so it is played with that too. */
static float sigmoid(float v)
{
    float power = 1.0f - clamp(v, -20.0f, 20.0f) / 256.0f;
    for (int k = 0; k < 8; k++)
        power *= power;
    return 1.0f / (1.0f + power);
}

static float silu(float v)
{
    return v * sigmoid(v);
}

/* A recurrent network with a gated memory h. From the features x of an observation, one step computes
 *     e = silu(encoder [h, x])
 *     h' = h + sigmoid(g) (squash(c) - h), where [g, c] = cell [h, x, e]
 *     m = silu(mix [x, e, h'])
 *     y = out [the last `read` entries of x, e, h', m]
 */
typedef struct {
    const float *encoder, *cell, *mix, *out;
    int memory, width, outputs, read;
    float change_gain, change_range;
} gated_network;

#define FEATURES (2 * CONTROLLER_OBSERVATIONS + CONTROLLER_ACTIONS + 1)

/* `kept` holds h, the last observation, whether there was one, and the last action less the idle one. */
static void gated_step(const gated_network *net, float *kept, const float *scaled, float *y)
{
    const int h = net->memory, w = net->width, n = CONTROLLER_OBSERVATIONS;
    float signals[2 * (MOST_MEMORY + MOST_WIDTH) + FEATURES], gates[2 * MOST_MEMORY];
    float *x = signals + h, *e = x + FEATURES, *new_h = e + w, *m = new_h + h, *last = kept + h;

    for (int k = 0; k < h; k++)
        signals[k] = kept[k];
    for (int k = 0; k < n; k++) {
        const float change = (scaled[k] - last[k]) * last[n];
        x[k] = 2.0f * squash(0.5f * scaled[k]);
        x[n + k] = net->change_range * squash(net->change_gain / net->change_range * change);
        last[k] = scaled[k];
    }
    last[n] = 1.0f;
    for (int k = 0; k < CONTROLLER_ACTIONS; k++)
        x[2 * n + k] = last[n + 1 + k];
    x[FEATURES - 1] = 1.0f;

    multiply(net->encoder, w, h + FEATURES, signals, e);
    for (int k = 0; k < w; k++)
        e[k] = silu(e[k]);
    multiply(net->cell, 2 * h, h + FEATURES + w, signals, gates);
    for (int k = 0; k < h; k++)
        kept[k] = new_h[k] = kept[k] + sigmoid(gates[k]) * (squash(gates[h + k]) - kept[k]);
    multiply(net->mix, w, FEATURES + w + h, x, m);
    for (int k = 0; k < w; k++)
        m[k] = silu(m[k]);
    multiply(net->out, net->outputs, net->read, m + w - net->read, y);
}

static void gated_remember(const gated_network *net, float *kept, const float *action)
{
    for (int k = 0; k < CONTROLLER_ACTIONS; k++)
        kept[net->memory + CONTROLLER_OBSERVATIONS + 1 + k] = action[k] - IDLE[k];
}
