"""A crane gets its next command."""
