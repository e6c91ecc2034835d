"""`respgraph train`."""

from respgraph.app import training
from respgraph.app.command_group import command_group

command = command_group(training, "Fit a graph's learned parts to recordings.")
