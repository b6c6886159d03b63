"""The HTTP API, and the supervisor behind `psiserve serve`. Not a public Python API."""
