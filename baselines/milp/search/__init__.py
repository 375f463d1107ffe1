"""The search for schedules. Whatever it finds is replayed, so no proof rests on it."""
