"""The controller: a state machine that takes one input and returns its effects.

It does no I/O and reads no clock, so the daemon, replay and the fault simulation all run this code,
and a journal of its inputs reproduces every decision.

    inputs, effects   what goes in and what comes out
    records           the facts that are saved: pallets, open requests, cranes
    state             those records, with indexes (`room`, `jobs`) that are derived from them
    admission         a request is accepted or rejected; `mixing` finds partners for part loads
    shortlist         what a crane may do next, by priority, deadline and age
    dispatch          a policy's advice, or the fallback, becomes a command
    reports           a crane's state is reconciled with the record; `watch` filters those states
    outcomes          what a pick, a drop or a loss means for a pallet and its requests
    orders, locate    what an operator can change
    controller        the table that routes each input
"""
