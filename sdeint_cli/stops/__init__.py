"""Paths that stop where they first meet a condition, between the steps too."""
