"""Abstract arithmetic to machine code, one path per vector lane. Knows nothing of SDEs."""
