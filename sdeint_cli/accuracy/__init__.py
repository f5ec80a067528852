"""How far a method is from the true solution, and what stands in for that solution."""
