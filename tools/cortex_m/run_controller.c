/* Steps the exported controller through the measurements in inputs.h. */
#include "board.h"
#include "loop.h"
#include "inputs.h"

#define COUNT (int)(sizeof measurements / sizeof measurements[0])

typedef loop_real (*step_function)(loop_state *, loop_real, loop_real);

static loop_real outputs[COUNT];

static loop_real idle(loop_state *state, loop_real r, loop_real y)
{
    (void)state, (void)y;
    return r;
}

__attribute__((noipa)) static double sweep(step_function step)
{
    loop_state state;
    loop_init(&state, START, SETPOINT, SETPOINT);
    const uint32_t start = ticks();
    for (int k = 0; k < COUNT; ++k) {
        outputs[k] = step(&state, SETPOINT, measurements[k]);
    }
    return instructions_since(start);
}

static void run(void)
{
    loop_state state;
    loop_init(&state, START, SETPOINT, SETPOINT);
    volatile uint32_t *top = paint_stack();
    loop_step(&state, SETPOINT, measurements[0]);
    report("stack", stack_used(top));
    report("state", sizeof state);
    const double overhead = sweep(idle);
    report("instructions", (sweep(loop_step) - overhead) / COUNT + 1); /* idle's return is part of a step too */
    for (int k = 0; k < COUNT; ++k) {
        report("output", outputs[k]);
    }
}
