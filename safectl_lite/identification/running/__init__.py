"""What the log of a running loop says about its controller, its limits and its own rate."""
