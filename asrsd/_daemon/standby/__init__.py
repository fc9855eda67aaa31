"""A daemon that takes turns with others. The log and the lease themselves are in `_journal/standby`.

    node        what goes on for the whole process: following, reporting, and making snapshots
    turn        one term as the active daemon: renewing the lease, and giving it up
    standbys    how the active daemon judges the others, and its alarms about them
    fit         whether two daemons would run the site alike
    peers       what the broker says of the other daemons
    warm        policies and cranes' states that are kept ready, so that a takeover is quick
    alone       carrying on without the database, and making a journal the database's again
    handover    the order

Only `node` and `alone` load the database's driver, and only for a site that has a standby.
"""
