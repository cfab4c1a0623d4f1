"""C from templates."""
