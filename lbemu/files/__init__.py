"""Readers for text files and tables. The caller adds the file's name to error messages."""
