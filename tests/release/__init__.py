"""Holds each release's public surface and stored state still. `fixtures` has a folder for each."""
