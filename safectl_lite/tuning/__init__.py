"""The methods, the verdict and the Result."""
