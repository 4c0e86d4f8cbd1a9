"""What `rover run` and `rover replay` share: one run of the graph, from its start to its results."""
