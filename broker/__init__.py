"""MQTT: the connection, the driver that puts a role on it, and the embedded broker."""
