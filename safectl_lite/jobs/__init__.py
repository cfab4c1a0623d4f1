"""Whole jobs, from settings to files: one loop, a batch of loops, the demo."""
