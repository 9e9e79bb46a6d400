"""From flagged cells to events: one row for each queue."""
