"""Sources of noise. Each gives blocks of W for a grid, and knows nothing of equations."""
