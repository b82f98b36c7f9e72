"""Procedures: several routines in turn, each chosen by what the last one found."""
