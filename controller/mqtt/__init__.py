"""Publishing the status, alarms and reports over MQTT. It takes no commands."""
