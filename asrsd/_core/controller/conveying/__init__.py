"""Pallets on the conveyors between the docks, the aisles and the work stations."""
