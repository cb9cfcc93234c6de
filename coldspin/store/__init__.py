"""Private: stripes, the index, settling, repair and recovery."""
