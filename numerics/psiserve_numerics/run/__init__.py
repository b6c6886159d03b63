"""A whole run: its phases, its cost, and the state that resumes it."""
