"""The ways to a near stable matrix, and the driver that verifies what they find."""
