"""Each estimator takes the same prepared data, and returns candidates of the same kind."""
