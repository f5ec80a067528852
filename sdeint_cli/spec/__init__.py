"""From YAML to a checked experiment, with every mistake traced to its line."""
