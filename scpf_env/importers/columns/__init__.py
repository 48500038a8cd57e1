"""Find the columns of a `Table` by their names, and read them as numbers, times or positions."""
