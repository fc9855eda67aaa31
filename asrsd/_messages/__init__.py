"""The messages that every entrance shares: their models, limits and JSON."""
