"""The Gaussian-process FIR estimate, for responses that no simple model describes."""
