"""The uncertain plant model: drawing plants from it, and moving it to another sample time."""
