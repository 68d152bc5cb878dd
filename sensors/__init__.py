"""Schedules and sensors. Each module offers `automation(home, jobs)`."""
