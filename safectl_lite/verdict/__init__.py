"""Exact figures for two controllers, and the one function that turns them into a cause."""
