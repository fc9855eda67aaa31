"""Where messages enter and leave: the connections to the broker, and `messages`, their formats."""
