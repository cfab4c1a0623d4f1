/* One whole retuning, around two lags behind a delay, with the costliest step and poll counted. */
#include "board.h"
#include "loop_retune.h"
#include "plant.h"

static loop_state state;
static loop_retuner retuner;
static float inputs[DELAY];

static void run(void)
{
    float first = 0, second = 0;
    uint32_t noise = 1, step_ticks = 0, poll_ticks = 0;
    int status = LOOP_RETUNE_BUSY;
    memset(&retuner, 0, sizeof retuner);
    memset(inputs, 0, sizeof inputs);
    loop_init(&state, 50, 0, 0);
    loop_retune_start(&retuner, &state, 3, 30);
    volatile uint32_t *top = paint_stack();
    for (uint32_t k = 0; status == LOOP_RETUNE_BUSY && k < 100000; ++k) {
        noise = noise * 1664525u + 1013904223u;
        const float y = second + 0.2f * ((float)(noise >> 8) / 16777216.0f - 0.5f);
        const uint32_t start = ticks();
        const float u = loop_retune_step(&retuner, &state, 0, y);
        const uint32_t middle = ticks();
        status = loop_retune_poll(&retuner, &state);
        const uint32_t of_poll = (ticks() - middle) & 0xFFFFFFu, of_step = (middle - start) & 0xFFFFFFu;
        step_ticks = of_step > step_ticks ? of_step : step_ticks;
        poll_ticks = of_poll > poll_ticks ? of_poll : poll_ticks;
        first += FIRST_SHARE * (GAIN * inputs[k % DELAY] - first);
        second += SECOND_SHARE * (first - second);
        inputs[k % DELAY] = u - 50;
    }
    report("stack", stack_used(top));
    report("state", sizeof state + sizeof retuner);
    report("status", status);
    const double per_tick = instructions_since(ticks() - 10000) / 10000;
    report("step", step_ticks * per_tick);
    report("poll", poll_ticks * per_tick);
}
