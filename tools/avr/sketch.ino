// A heater on pin 9 and its sensor on A0, with the exported controller in the sketch's folder.
#include "heater.h"

static heater_state state;
static const heater_real setpoint = 500;
static unsigned long due;

void setup()
{
    heater_init(&state, 0, setpoint, analogRead(A0));
    due = millis();
}

void loop()
{
    if ((long)(millis() - due) >= 0) {
        due += 500;
        analogWrite(9, (int)heater_step(&state, setpoint, analogRead(A0)));
    }
}
