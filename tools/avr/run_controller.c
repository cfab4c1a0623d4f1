/* Steps the exported controller through the measurements in inputs.h, and prints on the serial port. */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <stdlib.h>

#include "loop.h"
#include "inputs.h"

static void print(const char *text)
{
    for (; *text; ++text) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = (uint8_t)*text;
    }
}

static void report(const char *label, long value)
{
    char digits[12];
    print(label);
    print(ltoa(value, digits, 10));
    print(";\n");
}

int main(void)
{
    loop_state state;
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS10); /* counts the processor's cycles */
    loop_init(&state, START, SETPOINT, SETPOINT);
    report("state ", sizeof state);
    for (unsigned k = 0; k < sizeof measurements / sizeof measurements[0]; ++k) {
        TCNT1 = 0;
        const loop_real output = loop_step(&state, SETPOINT, measurements[k]);
        report("cycles ", TCNT1);
        report("thousandths ", (long)(1000 * output));
    }
    cli();
    sleep_mode(); /* which ends the simulation */
}
