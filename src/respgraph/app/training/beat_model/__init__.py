"""What `respgraph train beats` learns from."""
