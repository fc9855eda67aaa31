"""Running the real handshake against a model of a map's PLC, to find a map that would stall.

The model is the most obliging PLC that the map allows: it may show any values, as long as they mean what the
map says. So a map that fails here can work with no PLC. Whether the real PLC is as the map says, only the
time limits of the running gateway can tell.
"""
