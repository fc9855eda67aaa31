"""The task handshake, which makes each move happen once on every protocol. It does no I/O and reads no clock.

`tasks.decide` looks at the saved `memory` and at one reading of the PLC, and gives a few actions. The caller
carries them out in order, and stops at the first that fails. Nothing else is remembered, so a restart
needs no code of its own. A task goes:

    write the body, read it back, save ARMED, write the start, save STARTED,
    wait for its end, save the result, acknowledge, clear

Each save comes before the write that would wipe out the evidence for it. Where memory and reading
together cannot show whether a load has moved, the answer is `NewBoot`, and the daemon holds the crane.
It is also held when the PLC does what it was not asked to, and when one of the `waits` outlasts its limit.
`terms` has what the handshake asks of a map and of a reading.
"""
