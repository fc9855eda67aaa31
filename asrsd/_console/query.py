"""The script that runs one query for `past`. It imports nothing of asrsd, and so starts at once."""

import json
import sqlite3
import sys

if __name__ == "__main__":
    journal, query, values = json.load(sys.stdin.buffer)
    db = sqlite3.connect(f"{journal}?mode=ro", uri=True)
    db.create_function("fold", 1, lambda text: text and text.casefold())
    print(json.dumps([db.execute(query, each).fetchall() for each in values]))
