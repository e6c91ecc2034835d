"""What `respgraph train artifacts` learns from."""
