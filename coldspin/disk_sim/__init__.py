"""Private: the clock, drive profiles, power states, energy meter and file-backed disks."""
