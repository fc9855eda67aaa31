"""Holds each release's public surface and stored state still.

`fixtures` has a folder for each release, which `record.py` wrote. `upgrades.py` is a longer check.
"""
