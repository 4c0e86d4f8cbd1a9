"""A seeded physical model of the room, the tags, the card, the IMU and the wheels."""
