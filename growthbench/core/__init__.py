"""Plain data and argument checks that every other package shares. Nothing here imports JAX."""
