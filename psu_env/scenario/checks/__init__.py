"""What makes a scenario valid, and what is valid yet probably not meant."""
