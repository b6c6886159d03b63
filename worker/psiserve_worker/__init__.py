"""Runs jobs: the ledger, the queue, the result store and the Celery task. Not a public API."""
