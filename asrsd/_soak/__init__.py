"""The fault simulation: the real engine and journal on a virtual clock, with everything going wrong.

One seed decides the site, the work and every fault, so a failure repeats exactly.

What is simulated:

    world             the clock, the agenda, chance, and the network
    scenario          a seed's site, and how often each fault strikes
    warehouse         where every pallet truly is, and what is on it
    gateways          the cranes on the network
    mishaps           the faults on the floor, and what follows from each
    daemon            the daemon's loop, with crashes and a disk that fills
    standby           two such daemons that take turns, with a database that has faults of its own
    policies          the shipped policies, or random ones that answer late, wrongly or not at all
    wms               sends `demand`, and scans. `inventory` is what it knows from the messages alone
    operator          deals with alarms; `corrections` puts the record right, with orders sent by `terminal`
    stock_controller  gives overlapping holds and blocks, and applies careless `counts`
    restore           a backup is restored, and the manual's three steps are followed

What the checks and the operator go by, besides the warehouse:

    record            the plain facts of each pallet, and the answers to control queries
    said              alarms, open requests and the cranes' condition, worked out from the messages
    queues            the order on each conveyor, worked out in the same way

What is checked:

    checker           events and the crane protocol. It calls the other checks
    identity_rules    each pallet is where the record says, under its own name
    command_rules     no command is impossible by the record, in a lane or elsewhere
    stock_rules       oldest first, re-allocation, and what the WMS is told
    hold_rules        nothing held or expired leaves by product
    block_rules       nothing enters a slot that is blocked or in doubt
    assignment_rules  no order goes without a load while a trade would serve it
    sequence_rules    no truck is loaded in a wrong order in silence
    progress_rules    no command repeats while nothing comes of it
    alarm_rules       alarms are true, and no request waits in silence
    rebuild           copies of the state do not drift

`run` takes one seed from start to end.
"""
