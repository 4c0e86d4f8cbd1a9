"""Sliding-window SLAM on bearings and motion."""
