"""The maintainers' scripts. Run each from the checkout, as `python -m tools.NAME`."""
