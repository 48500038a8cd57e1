def rule(rows):
    return 0 * rows[:, :57] + 0.1
