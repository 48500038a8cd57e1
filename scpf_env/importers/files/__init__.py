"""Turn the bytes of a file, in any format, into a `Table`. Start reading at `opening.py`.

In this folder a cell is the entry in one row and one column of a table, and never a radio cell.
"""
