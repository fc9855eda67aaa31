"""The reference PLCs, in front of the simulated floor.

They share no code with the gateway and never read its maps, so a mistake in either shows.
"""
