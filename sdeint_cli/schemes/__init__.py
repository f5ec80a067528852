"""Schemes typed as formulas in a, b, h, ΔW and H."""
