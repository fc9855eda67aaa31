"""Reading and writing a PLC's cells, on each protocol. No driver ever repeats a request."""
