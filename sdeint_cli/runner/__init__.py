"""Running a study to its result folder: workers, checkpoints, sweeps and estimates."""
