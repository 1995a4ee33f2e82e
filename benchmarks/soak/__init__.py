"""A seeded series of kills, pauses, revocations and late joins, among real processes on loopback."""
