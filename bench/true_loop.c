/* The studies' own simulator: a true plant under a block's law, or under exported C. It shares nothing with the product. */
#include <math.h>
#include <stdlib.h>

#define NODES 65

typedef struct {
    double dt, gain, lag, second_lag, delay; /* the delay is in samples */
    double ambient, low, high, rate;
    double friction;    /* Coulomb, in units of the input, against the sign of the output */
    double stiction;    /* the band by which a valve must be pushed before it jumps */
    double lag_growth;  /* the main lag goes with exp(lag_growth * level / high) */
    double curve[NODES]; /* what each input from low to high delivers */
} plant;

typedef double (*law)(void *state, double r, double y);

static double clip(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

static double delivered(const plant *p, double u)
{
    const double place = clip((u - p->low) / (p->high - p->low), 0, 1) * (NODES - 1);
    const int node = place < NODES - 1 ? (int)place : NODES - 2;
    return p->curve[node] + (place - node) * (p->curve[node + 1] - p->curve[node]);
}

/* From rest at the input u0 and the output y0. A reading is y + noise, or `stuck` wherever that is not zero. */
void run(const plant *p, law step, void *state, double u0, double y0, int samples, const double *r, const double *load,
         const double *noise, const double *stuck, double *y, double *u)
{
    const int delay = (int)p->delay;
    double *drives = malloc(sizeof(double) * (size_t)(samples + delay));
    double level = (y0 - p->ambient) / p->gain, sensed = level, moved = u0, valve = u0;
    for (int t = 0; t < delay; ++t) {
        drives[t] = delivered(p, u0);
    }
    for (int t = 0; t < samples; ++t) {
        y[t] = p->ambient + p->gain * sensed;
        u[t] = clip(step(state, r[t], stuck[t] != 0 ? stuck[t] : y[t] + noise[t]), p->low, p->high);
        moved = clip(u[t], moved - p->rate * p->dt, moved + p->rate * p->dt);
        valve = fabs(moved - valve) > p->stiction ? moved : valve;
        drives[t + delay] = delivered(p, valve) + load[t];
        const double share = -expm1(-p->dt / (p->lag * exp(p->lag_growth * level / p->high)));
        const double coasting = level + share * (drives[t] - level);
        level = copysign(fmax(fabs(coasting) - share * p->friction, 0), coasting);
        sensed += -expm1(-p->dt / p->second_lag) * (level - sensed);
    }
    free(drives);
}

typedef struct {
    double kp, ki, kd, b, dt, low, high, integral, last_y, slope, written, age;
} block;

/* Arduino's PID_v1. With b = 0 it is in its P_ON_M mode. */
double arduino(block *s, double r, double y)
{
    const double rise = y - s->last_y;
    s->last_y = y;
    s->integral = clip(s->integral + s->ki * s->dt * (r - y) - (1 - s->b) * s->kp * rise, s->low, s->high);
    return s->b * s->kp * (r - y) + s->integral - s->kd * rise / s->dt;
}

/* simple-pid, whose P on the measurement lies outside the integral's clamp. */
double simple_pid(block *s, double r, double y)
{
    const double rise = y - s->last_y;
    s->last_y = y;
    s->slope -= (1 - s->b) * s->kp * rise;
    s->integral = clip(s->integral + s->ki * s->dt * (r - y), s->low, s->high);
    return s->b * s->kp * (r - y) + s->slope + s->integral - s->kd * rise / s->dt;
}

/* Klipper, with its smooth_time of 1 s. It holds a change below 5% back for up to 2.4 s. */
double klipper(block *s, double r, double y)
{
    s->slope += s->dt * ((y - s->last_y) / s->dt - s->slope);
    s->last_y = y;
    const double trial = clip(s->integral + s->ki * s->dt * (r - y), 0, s->high);
    const double wanted = s->kp * (r - y) + trial - s->kd * s->slope, u = clip(wanted, 0, s->high);
    s->integral = u == wanted ? trial : s->integral;
    s->age += s->dt;
    if (fabs(u - s->written) >= 0.05 * s->high || s->age > 2.39) {
        s->written = u;
        s->age = 0;
    }
    return s->written;
}

/* A relay of the size kp around `integral`, with the hysteresis kd. */
double relay(block *s, double r, double y)
{
    s->slope = r - y > s->kd ? 1 : r - y < -s->kd ? -1 : s->slope ? s->slope : 1;
    return s->integral + s->kp * s->slope;
}

/* An open-loop test, whose input is given in place of the setpoint. */
double manual(void *unused, double r, double y)
{
    (void)unused, (void)y;
    return r;
}
