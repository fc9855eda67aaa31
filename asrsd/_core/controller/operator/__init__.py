"""An operator steps in."""
