"""The controller and the simulated cranes on a virtual clock, and the tools that are built on that."""
