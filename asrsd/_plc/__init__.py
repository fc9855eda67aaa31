"""Real cranes: the gateway to their PLCs, and the check of a crane."""
