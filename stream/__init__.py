"""Messages, one network's state, the MQTT connection, the daemon, the client and storage."""
