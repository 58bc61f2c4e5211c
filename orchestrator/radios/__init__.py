"""The orchestrator's half of each kind of radio. The drivers are in ranloop.agents."""
