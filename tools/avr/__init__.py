"""Building for an ATmega328P, and running in simavr."""
