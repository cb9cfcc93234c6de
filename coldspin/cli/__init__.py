"""Private: the coldspin command."""
