"""Costs and limits on a set of plants: each gives its values, and its local quadratics or half-planes."""
