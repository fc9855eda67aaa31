"""Maps: from the keys of `map_file` to a `PlcMap`, which `loading` checks and gives a `rehearsal`."""
