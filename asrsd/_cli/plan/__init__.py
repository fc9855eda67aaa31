"""`asrsd plan`: the papers' problems, solved offline."""
