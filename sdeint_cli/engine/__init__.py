"""The kernels that advance batches of paths, and the implicit solver inside them."""
