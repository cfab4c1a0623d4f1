"""A Result, and its stored form."""
