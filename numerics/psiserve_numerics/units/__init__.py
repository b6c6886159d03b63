"""Physical units. A spec's are converted as it is read, and a result's are only labels."""
