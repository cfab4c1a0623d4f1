"""Scenarios to costs: the closed form and the true closed-loop cost."""
