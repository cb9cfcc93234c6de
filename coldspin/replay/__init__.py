"""Private: trace readers, runs in virtual time, and reports."""
