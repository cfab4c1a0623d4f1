"""The solver comparison behind `safectl-lite bench`."""
