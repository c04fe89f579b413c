"""Lengths of time and points in time, as people have them.

timestamps.py    points in time, and the steps between them
durations.py     steps and other lengths of time, to seconds
"""
