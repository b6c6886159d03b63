"""The ledger: the one true record of every job. The broker only carries reminders."""
