"""The controller: a state machine that takes one input and returns its effects.

It does no I/O and reads no clock, so the daemon, replay and the fault simulation all run this code,
and a journal of its inputs reproduces every decision.

    controller                 the one entrance, and the table that routes each input
    inputs, effects            what goes in and what comes out

state/
    records, record            the facts that are saved
    orders, transitions        the legal changes of a transport order, a pallet's place and a crane's phase
    reading, telling,          the layers of `State`: what others may see, what they are told,
    restrictions, state        and the functions that make every change
    places, ledger             what is where, and who has reserved what
    room, lanes, grades        one aisle's part of the ledger
    traffic                    what is on the conveyors, and what waits to go there
    index, jobs, shelves,      the other lookups: waiting work, stock by product, and holds
    quarantine

requests/
    admission, answers         a request is accepted or rejected
    allocation, trading        which load a retrieval by product takes, and how orders trade loads
    amending, groups, mixing   changes, truck sequences, and partners for part loads
    scans                      the order of the pallets on a conveyor

dispatch/
    shortlist, urgency         what a crane may do next, by priority, deadline and age
    dispatch                   a policy's advice, or the fallback, becomes a command
    relocation, precedence     clearing a lane, staging, and fetching early for a group
    tours, forks               the picks and drops of one command, and which forks work
    carried                    a load that an earlier command left on a fork
    validator, commands        why a command is legal, and commands until they are taken

conveying/
    conveying, spots           what is done after each input, and the changes that it is made of
    tracking, labels           following pallets by their order, and checking that at scanners
    allowances, steering       when a pallet may set off, and where it goes next
    stations                   docks, work stations and ways out

reports/
    conveyor_watch             a conveyor's states are filtered
    watch, reports             a crane's states are filtered, and compared with the command in flight
    outcomes                   what a pick, a drop or a loss means for a pallet and its requests
    identity, surprises        a label or a slot that is not as recorded
    doubts, conditions         stopping a crane until someone has looked, and the alarms that mirror its state

operator/
    orders, locate             what can be changed, and saying where a load is
    holding, blocking          holds on goods, and blocks on slots
    conveyors                  closing a way, and saying which pallet stands on a point
    stock, reconcile           the opening stock, and corrections from a count
    waiting                    what a request waits for, in words
"""
