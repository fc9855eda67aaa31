"""The records that are saved, their legal changes, and the lookups that are derived from them."""
