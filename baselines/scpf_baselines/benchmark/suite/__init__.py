"""The suite: its tasks and rivals, and how one policy is scored on one task."""
