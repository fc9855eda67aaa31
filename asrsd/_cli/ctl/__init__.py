"""`asrsd ctl`: looking at a running site, and giving it orders."""
