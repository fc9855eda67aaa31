"""The controller: a state machine that takes one input and returns its effects.

It does no I/O and reads no clock, so the daemon, replay and the fault simulation all run this code,
and a journal of its inputs reproduces every decision.

    controller                the one entrance, and the table that routes each input
    inputs, effects           what goes in and what comes out
    records, transitions      the facts that are saved, and the tables of their legal changes
    state                     the functions that make those changes
    reading                   what other packages may see of it
    index, room, lanes, jobs  lookups that are derived from the records

A request comes in:
    admission, answers        it is accepted or rejected
    allocation                which load a retrieval by product takes
    amending, groups, mixing  changes and holds, truck sequences, and partners for part loads
    scans                     the order of the pallets on a conveyor

A crane gets work:
    shortlist                 what it may do next, by priority, deadline and age
    dispatch                  a policy's advice, or the fallback, becomes a command
    relocation, precedence    clearing a lane, staging, and fetching early for a group
    fork                      a load that an earlier command left on the fork
    commands                  questions to the policies, and commands until they are taken

A crane reports:
    watch, reports            its states are filtered, and compared with the command in flight
    outcomes                  what a pick, a drop or a loss means for a pallet and its requests
    identity, surprises       a label or a slot that is not as recorded
    holds, conditions         stopping a crane until someone has looked, and the alarms that mirror its state

An operator steps in:
    orders, locate            what can be changed, and saying where a load is
    stock, reconcile          the opening stock, and corrections from a count
    waiting                   what a request waits for, in words
"""
