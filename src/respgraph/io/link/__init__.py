"""The link to a board: its port, and what turns its bytes into timed samples."""
