"""The tables of challenge studies: a row per challenge, animal or group, and their doses."""
