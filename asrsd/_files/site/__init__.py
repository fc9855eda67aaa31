"""The site file, and the locations tables that it names."""
