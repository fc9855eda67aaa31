"""Trying a real crane against the crane rules, in the daemon's stead."""
