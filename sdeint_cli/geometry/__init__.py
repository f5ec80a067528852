"""Which geometric properties the single steps of a method keep."""
