"""What makes JAX fast and exact here: back-end settings, noise, logarithms and pytrees."""
