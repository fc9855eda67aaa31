"""The messages on the broker: their models, limits and JSON."""
