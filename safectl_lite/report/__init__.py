"""A Result as text, plots and HTML."""
