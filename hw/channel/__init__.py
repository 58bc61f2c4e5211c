"""The IQ channel emulator: the air between real modems, as the server of OpenAirInterface's RF simulator."""
