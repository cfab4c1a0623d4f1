/* Runs the exported solver from the baseline at export. */
#include "board.h"
#include "loop_solver.h"

static void run(void)
{
    loop_problem_real rho[LOOP_PARAMETERS], regret;
    volatile uint32_t *top = paint_stack();
    const uint32_t start = ticks();
    const loop_status status = loop_solve(loop_baseline, rho, &regret);
    const int stack = stack_used(top);
    report("instructions", instructions_since(start));
    report("stack", stack);
    report("status", status);
    for (int j = 0; j < LOOP_PARAMETERS; ++j) {
        report("rho", rho[j]);
    }
}
