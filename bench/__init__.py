"""Studies behind the figures in the docs. Run each from the checkout, as `python -m bench.NAME`."""
