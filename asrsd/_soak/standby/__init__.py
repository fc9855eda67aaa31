"""Two daemons on the virtual clock, with the real leader, follower, copies and snapshots.

database    the log and the lease in memory, on a clock of their own, and each daemon's cable to them
computer    one state folder, and the process that runs on it while it is not the active one
pair        stands in for `SimDaemon`. The checks follow whichever daemon took the lease last
"""
