"""Real OpenAirInterface cells."""
