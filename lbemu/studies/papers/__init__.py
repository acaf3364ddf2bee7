"""`lbemu reproduce`: reruns the tables and experimental figures of five papers.

The published values are the only data here. Every other number, and every verdict, is computed.
"""
