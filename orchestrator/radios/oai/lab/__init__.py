"""A whole lab on one machine: OAI's base stations and UEs, the channel emulator between them, and their traffic."""
