"""Whether the numbers of a run can be trusted, judged on the paths that it walked."""
