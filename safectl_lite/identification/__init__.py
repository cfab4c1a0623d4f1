"""A Log to an uncertain FIR model, with checks on the data."""
