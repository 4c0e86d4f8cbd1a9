"""Reads the IMU and estimates attitude."""
