"""The built-in transports. All three speak MQTT, and differ in their topics and payloads."""
