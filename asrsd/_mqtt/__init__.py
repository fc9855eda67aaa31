"""Where messages enter and leave by the broker."""
