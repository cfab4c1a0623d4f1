"""Transfer functions, controllers, reference models and margins."""
