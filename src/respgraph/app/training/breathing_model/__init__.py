"""What `respgraph train default` learns from, and how."""
