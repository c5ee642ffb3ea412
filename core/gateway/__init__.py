"""The programs at the two ends of a network: the sensor and the gateway."""
