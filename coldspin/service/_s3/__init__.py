"""Private: an S3 endpoint over the same store."""
