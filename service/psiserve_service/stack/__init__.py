"""The whole service on one machine: broker, API and worker as supervised processes."""
