"""What the API and the workers both use: settings, ledger, broker, stores, uploads and upkeep."""
