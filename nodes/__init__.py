"""The shipped nodes. Every class here with a type name is found through the package's entry point."""
