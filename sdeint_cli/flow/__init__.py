"""The exact flow of an ODE through x0, and what follows from it."""
