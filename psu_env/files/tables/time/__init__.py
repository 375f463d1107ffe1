"""The times in a table: their spellings, zones and steps."""
