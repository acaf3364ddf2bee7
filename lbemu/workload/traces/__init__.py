"""Trace replay: reads a file, sorts its rows by arrival and turns them into jobs."""
