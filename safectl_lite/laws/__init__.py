"""Each PID block once: its step, its units and its limits."""
