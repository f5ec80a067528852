"""From formulas to a checked problem."""
