"""The command line, the monitor, evaluation and reports."""
