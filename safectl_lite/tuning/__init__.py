"""A specification, and one search that proposes gains for it."""
