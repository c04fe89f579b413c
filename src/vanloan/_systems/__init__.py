"""Other libraries' systems, in and out, and nothing else.

Read ``libraries.py`` first: it says what a library's file provides, and lists them.

    python_control.py, scipy_signal.py    one file for each library
    reading.py     whatever is passed as a system, to a `Plant`
    stacking.py    a list or a dict of plants, to one with the dim ``system``
    building.py    discrete matrices, to a system of the caller's library
"""
