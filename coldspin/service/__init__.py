"""Private: the REST routes, metrics, dashboard and S3 endpoint."""
