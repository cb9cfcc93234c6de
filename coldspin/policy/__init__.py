"""Private: heat, the sleep rule, and decisions to sleep and wake disks."""
