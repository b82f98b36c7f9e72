"""Labs' own files, and what their columns mean."""
