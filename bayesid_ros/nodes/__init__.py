"""Thin ROS wiring; the only part that imports rclpy."""
