"""Building for a Cortex-M, and running in QEMU."""
