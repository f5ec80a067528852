"""What can be asked of the paths. Each measure makes tables of its own."""
