"""The shipped graphs, their parts and the JSON Schema of the format."""
