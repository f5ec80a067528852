"""Studies: each computes small summaries of chunks of paths, merges them and returns tables."""
