"""Parameters and starts from files. `values.read_values` is the way in."""
