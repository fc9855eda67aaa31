"""The operator's web console, with `/metrics` and `/healthz`.

It shares the daemon's event loop, so it works in short turns, and only while someone looks. It reads
the live state, and changes it only through control orders. The browser's side is in `page`.
"""
