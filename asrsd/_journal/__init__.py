"""Where a request is saved: the SQLite file, the engine that commits to it, and the tools that read it."""
