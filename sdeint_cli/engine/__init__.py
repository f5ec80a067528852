"""The time loop as a kernel, and the step of a method within it."""
