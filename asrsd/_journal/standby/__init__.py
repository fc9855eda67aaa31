"""One journal for several daemons: a log and a lease in a database, and a copy in each state folder.

    log         the log's entries, the lease, and what a database must do for them
    postgres    that database, through `connection`
    copy        the local journal, and how far through the log it is
    leader      the holder of the lease commits to the log first, and then to its copy
    follower    the others catch up, and decide whether they may take the lease
    snapshots   a whole journal in the database, so that the log can be cut short
    files       the users and tokens, which live beside the journal

Everything here blocks, and none of it needs an event loop. So the fault simulation runs it as it is.
"""
