"""A request comes in, and is accepted or rejected."""
