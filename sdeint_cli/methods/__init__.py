"""ODE methods, one family to a file. None of them knows of noise or of compilers."""
