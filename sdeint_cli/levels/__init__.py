"""The error of the step size, from runs with halved steps on one W."""
