/* Firmware around the exported retuner: it starts the test after a while, and polls between steps. */
#include <string.h>

#include "loop_retune.h"

#define POLLS_A_SAMPLE 4

typedef struct {
    double amplitude, max_error, first_sample; /* these are given */
    double samples, last_busy, status, reason, gains[2];
    loop_state state;
    loop_retuner retuner;
} device;

void start(device *d, double u, double y)
{
    loop_init(&d->state, (loop_real)u, (loop_real)y, (loop_real)y);
}

double step(device *d, double r, double y)
{
    loop_real gains[LOOP_GAINS];
    if (d->samples++ == d->first_sample) {
        loop_retune_start(&d->retuner, &d->state, (loop_real)d->amplitude, (loop_real)d->max_error);
    }
    const double u = loop_retune_step(&d->retuner, &d->state, (loop_real)r, (loop_real)y);
    for (int k = 0; k < POLLS_A_SAMPLE; ++k) {
        d->status = loop_retune_poll(&d->retuner, &d->state);
    }
    d->last_busy = d->status == LOOP_RETUNE_BUSY ? d->samples : d->last_busy;
    d->reason = loop_retune_reason(&d->retuner);
    loop_get_gains(&d->state, gains);
    d->gains[0] = gains[0];
    d->gains[1] = gains[1];
    return u;
}
