"""What the identifier node costs under load, against a node that only subscribes."""
