"""Files to a uniformly sampled Log."""
