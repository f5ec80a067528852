"""An ODE method made into a method for an SDE: what it is given in a step, and its orders."""
