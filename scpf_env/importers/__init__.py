"""Read users' data files: their sites, traces, traffic, vectors and matrices.

A file goes through three stages, and each stage imports only the ones before it:

1. `files` turns bytes of any format into a `Table`.
2. `columns` finds the columns that are wanted, and reads numbers, times and positions from them.
3. `sites`, `traces`, `traffic` and `arrays` each make one kind of data from those columns.

`settings.py` holds what a scenario says about a file, and `contents.py` what the scenario keeps of it.
"""
