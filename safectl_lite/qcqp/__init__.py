"""Minimising the largest of many convex quadratics. Knows nothing of control."""
