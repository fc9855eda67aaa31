"""A PLC that exchanges telegrams on a TCP connection. Only `port` does I/O.

`fields`, `layouts` and `framing` turn bytes into telegrams. The `channel` numbers, acknowledges and repeats
them, and knows nothing of cranes. The `ledger` keeps what they have said of the crane and its task, so that
the handshake can read it like a PLC's memory. A `conversation` is both, and is saved before any byte that
depends on it goes out.
"""
