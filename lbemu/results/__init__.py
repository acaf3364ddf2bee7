"""Turns task records into estimates, intervals, verdicts, tables and files."""
