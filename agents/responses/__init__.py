"""What an agent does about its alarms."""
