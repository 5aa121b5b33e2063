"""From parities to rates and their errors."""
